import { shown, withUnit } from "./numbers";
import type { Run } from "./run";

export function Events({ run }: { run: Run }) {
  if (!run.eventCount) return <p className="faint">No limit, relay or transition acted.</p>;
  const rows = run.events.map((event, serial) => ({ ...event, serial }));
  return (
    <table className="events">
      {run.eventCount > rows.length && (
        <caption>
          The first {rows.length} of {run.eventCount} events
        </caption>
      )}
      <tbody>
        <tr>
          <th>{withUnit("time", run.timeUnit)}</th>
          <th>block</th>
          <th>event</th>
          <th>because</th>
        </tr>
        {rows.map(({ time, block, what, reason, serial }) => (
          <tr key={serial}>
            <td>{shown(time)}</td>
            <td>{block}</td>
            <td>{what}</td>
            <td>{reason}</td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}
