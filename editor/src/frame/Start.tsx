import { useEffect, useState } from "react";
import { ask } from "../api";
import { open } from "../navigating";
import { complain } from "../state";
import type { GalleryEntry } from "../types";
import { Files, nameIn } from "./Files";

export function Start() {
  const [gallery, setGallery] = useState<GalleryEntry[]>([]);
  useEffect(() => {
    document.title = "blockloop";
    ask("gallery", {}).then(setGallery, complain);
  }, []);
  return (
    <main className="start">
      <div className="row">
        <h1>blockloop</h1>
        <span className="gap" />
        <button type="button" className="primary" onClick={() => open("new")}>
          New diagram
        </button>
      </div>
      <h2>In this folder</h2>
      <Files />
      <h2>Stored diagrams</h2>
      <div className="gallery">
        {gallery.map(({ key, title, drawing }) => (
          <button key={key} type="button" onClick={() => open(key)}>
            <img alt="" src={`data:image/svg+xml,${encodeURIComponent(drawing)}`} />
            {title}
            <small>{nameIn(key)}</small>
          </button>
        ))}
      </div>
    </main>
  );
}
