import type { FocusEvent, KeyboardEvent } from "react";
import { edit } from "../editing";
import { enter, goOut } from "../navigating";
import { openLoopAt } from "../results/margins";
import { plot } from "../running";
import { get, pathOf } from "../state";
import type { Point, Port, SceneBlock, ScenePin } from "../types";
import { linkInto, nameSignal, renameBlock, rewriteNote, tidy, writeNote } from "./actions";
import { Floating, takeFocus } from "./Floating";
import { isSame, netOf, type WireSpot } from "./geometry";
import {
  copySelection,
  cutSelection,
  duplicate,
  flip,
  group,
  paste,
  removeSelection,
  rotate,
  selectAll,
} from "./selection";
import { type MenuSubject, type Search, useCanvas } from "./store";
import { fit, focusCanvas } from "./viewport";

const MOST_PLOTS = 4; // outputs of one block that the menu offers
const SIDES = [
  { side: "left", away: [-1, 0] },
  { side: "top", away: [0, -1] },
  { side: "bottom", away: [0, 1] },
  { side: "right", away: [1, 0] },
] as const;

const search = (wanted: Omit<Search, "start">) => useCanvas.setState({ search: { start: "", ...wanted } });

/** The action, after the menu has closed, which it does when it loses the focus. */
const closing = (action: () => unknown) => () => {
  focusCanvas();
  action();
};

function Item({ action, keys, children }: { action: () => unknown; keys?: string; children: string }) {
  return (
    <button type="button" role="menuitem" aria-label={children} onClick={closing(action)}>
      {children} <kbd>{keys}</kbd>
    </button>
  );
}

/** The sign and the side of a summing point's input. */
function InputChoices({ block, pin }: { block: SceneBlock; pin: ScenePin }) {
  const port: Port = [block.name, pin.name];
  const choice = (text: string, label: string, isChecked: boolean, action: () => unknown) => (
    <button
      key={text}
      type="button"
      role="menuitemradio"
      aria-label={`${pin.name} ${label}`}
      aria-checked={isChecked}
      onClick={closing(action)}
    >
      {text}
    </button>
  );
  const open = SIDES.filter(({ away }) => !block.outputs.some((output) => isSame(output.away, [...away])));
  return (
    <div className="choices">
      <span>{pin.name}</span>
      {pin.sign && choice("+", "adds", pin.sign === "+", () => edit("choose_sign", { port, sign: "+" }))}
      {pin.sign && choice("−", "subtracts", pin.sign === "-", () => edit("choose_sign", { port, sign: "-" }))}
      <span />
      {open.map(({ side, away }) =>
        choice(side, `at the ${side}`, isSame(pin.away, [...away]), () => edit("choose_side", { port, side })),
      )}
    </div>
  );
}

function BlockItems({ block }: { block: SceneBlock }) {
  const plots = block.outputs.slice(0, MOST_PLOTS).map(({ name }) => (
    <Item key={name} action={() => plot(pathOf(`${block.name}.${name}`))}>
      {block.outputs.length > 1 ? `Plot ${name}` : "Plot"}
    </Item>
  ));
  return (
    <>
      {block.opens && (
        <Item action={() => enter(block)} keys="Ctrl+↓">
          Go inside
        </Item>
      )}
      {plots}
      <Item action={() => renameBlock(block)} keys="F2">
        Rename
      </Item>
      <Item action={() => search({ place: block.at, replaces: block.name })}>Replace…</Item>
      {block.isRound && <hr />}
      {block.isRound && block.inputs.map((pin) => <InputChoices key={pin.name} block={block} pin={pin} />)}
      <hr />
    </>
  );
}

function SelectionItems({ hasBlocks }: { hasBlocks: boolean }) {
  return (
    <>
      {hasBlocks && (
        <>
          <Item action={flip} keys="Ctrl+I">
            Flip
          </Item>
          <Item action={rotate}>Rotate</Item>
          <Item action={group} keys="Ctrl+G">
            Make a subsystem
          </Item>
          <hr />
          <Item action={duplicate} keys="Ctrl+D">
            Duplicate
          </Item>
        </>
      )}
      <Item action={cutSelection} keys="Ctrl+X">
        Cut
      </Item>
      <Item action={copySelection} keys="Ctrl+C">
        Copy
      </Item>
      <Item action={removeSelection} keys="Delete">
        Remove
      </Item>
    </>
  );
}

function WireItems({ spot }: { spot: WireSpot }) {
  const signal = pathOf(spot.wire.source.join("."));
  const stated = netOf(get().view?.wires ?? [], spot.wire).filter(({ isStated }) => isStated);
  const routes = stated.map(({ target }): [Port, Point[]] => [target, []]);
  return (
    <>
      <Item action={() => plot(signal)}>Plot</Item>
      <Item action={() => openLoopAt(signal)}>Margins here</Item>
      <Item action={() => nameSignal(spot.wire, spot.point)}>Name the signal</Item>
      <hr />
      <Item action={() => search({ place: spot.point, link: linkInto(spot) })}>Insert a block…</Item>
      {routes.length > 0 && <Item action={() => edit("route", { routes })}>Route automatically</Item>}
      <Item action={removeSelection} keys="Delete">
        Remove
      </Item>
    </>
  );
}

function CanvasItems({ place }: { place: Point }) {
  const isInside = Boolean(get().view?.level.length || get().including.length);
  return (
    <>
      <Item action={() => search({ place })}>Add a block…</Item>
      <Item action={() => writeNote(place)}>Write a note</Item>
      <Item action={() => paste("", place)} keys="Ctrl+V">
        Paste
      </Item>
      <hr />
      <Item action={selectAll} keys="Ctrl+A">
        Select all
      </Item>
      <Item action={tidy}>Tidy</Item>
      <Item action={fit}>Fit the view</Item>
      {isInside && <Item action={goOut}>Leave the subsystem</Item>}
    </>
  );
}

function onKeyDown(event: KeyboardEvent): void {
  const items = [...event.currentTarget.querySelectorAll("button")];
  const current = items.indexOf(event.target as HTMLButtonElement);
  if (event.key === "Escape") focusCanvas();
  else if (["ArrowDown", "ArrowRight"].includes(event.key)) items[(current + 1) % items.length]?.focus();
  else if (["ArrowUp", "ArrowLeft"].includes(event.key)) items.at(Math.max(current, 0) - 1)?.focus();
  else return;
  event.preventDefault();
}

function onBlur(event: FocusEvent): void {
  if (!event.currentTarget.contains(event.relatedTarget)) useCanvas.setState({ menu: null });
}

export function ContextMenu({ block, spot, note, place }: MenuSubject & { place: Point }) {
  const isAlone = get().selected.length + useCanvas.getState().notes.length === 1;
  const isOfSelection = block !== undefined || note !== undefined;
  return (
    <Floating place={place} className="menu context-menu">
      <div ref={takeFocus} role="menu" tabIndex={-1} onKeyDown={onKeyDown} onBlur={onBlur}>
        {block && isAlone && <BlockItems block={block} />}
        {note !== undefined && isAlone && <Item action={() => rewriteNote(note)}>Edit the note</Item>}
        {isOfSelection && <SelectionItems hasBlocks={get().selected.length > 0} />}
        {spot && <WireItems spot={spot} />}
        {!isOfSelection && !spot && <CanvasItems place={place} />}
      </div>
    </Floating>
  );
}
