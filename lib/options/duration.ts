/** Seconds, or a number with a unit: `'500ms'`, `'90s'`, `'15m'`, `'8h'`, `'30d'`, `'1y'`. */
export type Duration = number | `${number}${keyof typeof UNITS}`;

const UNITS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000, y: 31_536_000_000 };

export const DAY = UNITS.d;

/** Undefined if the value is not a duration. */
export function toMilliseconds(value: unknown): number | undefined {
    const ms = Math.round(typeof value === 'number' ? value * 1000 : parseText(value));
    return Number.isSafeInteger(ms) && ms >= 0 ? ms : undefined;
}

function parseText(value: unknown): number {
    const match = typeof value === 'string' && /^(\d+(?:\.\d+)?)(ms|[smhdy])$/.exec(value);
    return match ? Number(match[1]) * UNITS[match[2] as keyof typeof UNITS] : NaN;
}
