// Numbers as axes, legends and tables show them, at any scale.

const USUAL_DIGITS = 6;
const MOST_DIGITS = 13;
const FLAT = 1e-10; // of a signal's size. Smaller changes are rounding errors.
const MARGIN = 0.08; // of the range, above and below

export type Span = [low: number, high: number];

const needsExponent = (size: number) => size >= 1e7 || (size > 0 && size < 1e-4);

function written(value: number, digits: number, withExponent: boolean): string {
  const rounded = Number(value.toPrecision(digits));
  return withExponent && rounded ? rounded.toExponential().replace("e+", "e") : String(rounded);
}

/** The least and the greatest of the finite values. Without any, the span is empty. */
export function spanOf(columns: ArrayLike<number | null | undefined>[]): Span {
  let low = Infinity;
  let high = -Infinity;
  for (const column of columns) {
    // An iterator is several times slower, which shows while a slider moves.
    for (let index = 0; index < column.length; index++) {
      const value = column[index];
      if (value == null || !Number.isFinite(value)) continue;
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  return low <= high ? [low, high] : [0, 0];
}

export const sizeOf = ([low, high]: Span) => Math.max(Math.abs(low), Math.abs(high));

const isFlat = (span: Span) => span[1] - span[0] <= FLAT * sizeOf(span);

/** 0, if the value is only a rounding error beside the others in its span. */
export const withoutNoise = (value: number, span: Span) => (Math.abs(value) <= FLAT * sizeOf(span) ? 0 : value);

/** Six digits, or more if the signal moves so little within its `span` that they would hide it. */
export function shown(value: number | null | undefined, span: Span = [0, 0]): string {
  if (value == null || Number.isNaN(value)) return "–";
  const hidden = isFlat(span) ? 0 : Math.ceil(Math.log10(sizeOf(span) / (span[1] - span[0])));
  return written(value, Math.min(Math.max(USUAL_DIGITS, hidden + 3), MOST_DIGITS), needsExponent(Math.abs(value)));
}

/** The labels of one axis, all in one notation. */
export function tickLabels(ticks: (number | null)[]): string[] {
  const withExponent = needsExponent(sizeOf(spanOf([ticks])));
  return ticks.map((tick) => (tick === null ? "" : written(tick, MOST_DIGITS, withExponent).replaceAll("-", "−")));
}

/** 1, 2 … 9 times each power of ten, within the span. */
export function logarithmicTicks([low, high]: Span): number[] {
  const ticks = [];
  for (let power = Math.floor(Math.log10(low)); low > 0 && 10 ** power <= high; power++) {
    for (let digit = 1; digit < 10; digit++) ticks.push(Number(`${digit}e${power}`));
  }
  return ticks.filter((tick) => low <= tick && tick <= high);
}

/** The range of an axis for these values. It does not reach for 0, which would flatten a small change. */
export function rangeAround(span: Span): Span {
  const [low, high] = span;
  const margin = isFlat(span) ? sizeOf(span) / 10 || 1 : MARGIN * (high - low);
  return [low - margin, high + margin];
}

export const withUnit = (name: string, unit: string) => (unit ? `${name} [${unit}]` : name);
