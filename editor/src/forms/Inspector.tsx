import { useEffect, useState } from "react";
import { Tabs } from "../frame/Tabs";
import { useEditor } from "../state";
import { Search } from "./Search";
import { Settings } from "./Settings";
import { Sliders } from "./Sliders";

const TABS = ["Settings", "Sliders", "Tune", "Fit"] as const;

export function Inspector() {
  const view = useEditor((state) => state.view);
  const chosen = useEditor((state) => state.selected[0] ?? state.wire?.target.join());
  const [tab, setTab] = useState<(typeof TABS)[number]>("Settings");
  useEffect(() => {
    if (chosen) setTab("Settings");
  }, [chosen]);
  if (!view) return null;
  return (
    <aside className="inspector" aria-label="Inspector">
      <Tabs names={TABS} current={tab} choose={setTab} />
      <div className="body">
        {tab === "Settings" && <Settings view={view} />}
        {tab === "Sliders" && <Sliders view={view} />}
        {tab === "Tune" && <Search view={view} purpose="tune" />}
        {tab === "Fit" && <Search view={view} purpose="fit" />}
      </div>
    </aside>
  );
}
