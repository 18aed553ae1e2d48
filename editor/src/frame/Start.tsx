import { useEffect, useState } from "react";
import { ask } from "../api";
import { open } from "../editing";
import { complain } from "../state";
import { Files, nameIn } from "./Files";

type Stored = { key: string; title: string; drawing: string };

export function Start() {
  const [gallery, setGallery] = useState<Stored[]>([]);
  useEffect(() => {
    document.title = "blockloop";
    ask<Stored[]>("gallery").then(setGallery, complain);
  }, []);
  return (
    <main className="start">
      <div className="row">
        <h1>blockloop</h1>
        <span className="gap" />
        <button type="button" className="primary" onClick={() => open("new").catch(complain)}>
          New diagram
        </button>
      </div>
      <h2>In this folder</h2>
      <Files />
      <h2>Stored diagrams</h2>
      <div className="gallery">
        {gallery.map(({ key, title, drawing }) => (
          <button key={key} type="button" onClick={() => open(key).catch(complain)}>
            <img alt="" src={`data:image/svg+xml,${encodeURIComponent(drawing)}`} />
            {title}
            <small>{nameIn(key)}</small>
          </button>
        ))}
      </div>
    </main>
  );
}
