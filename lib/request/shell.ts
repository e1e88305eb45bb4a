// A body as fixed pieces with holes between them. A hole is what differs from one response to the next.

import type { Nonces } from '../http/csp';

export interface FragmentHole {
    /** Absent if the template gave something else than a path on this server. */
    readonly path?: string;

    /** Escaped HTML, for when the fragment fails. */
    readonly fallback: string;
}

interface NonceHole {
    /** The CSP nonce that stood here when the body was made. */
    readonly nonce: string;
}

export type Hole = FragmentHole | NonceHole;

/** Plain data, so that it can be stored. There is one piece more than there are holes. */
export interface Shell {
    readonly pieces: readonly string[];
    readonly holes: readonly Hole[];
}

/** A shell, with the text for each of its holes. */
export interface Filled {
    readonly shell: Shell;
    readonly fills: readonly string[];
}

export function isNonceHole(hole: Hole): hole is NonceHole {
    return 'nonce' in hole;
}

export function isFragmentHole(hole: Hole): hole is FragmentHole {
    return !isNonceHole(hole);
}

/** The text with each hole filled by the string at its index. */
export function fill({ pieces }: Shell, fills: readonly string[]): string {
    return fills.reduce((text, filling, index) => text + filling + pieces[index + 1], pieces[0] as string);
}

/** The fills of a shell: `fragments` in their order, and for each nonce hole the nonce that stood in it. */
export function fillsOf({ holes }: Shell, fragments: readonly string[], noncePrefix = ''): string[] {
    let next = 0;
    return holes.map((hole) => (isNonceHole(hole) ? noncePrefix + hole.nonce : (fragments[next++] as string)));
}

/** The reverse of `fillsOf`. */
export function fragmentsOf({ shell, fills }: Filled): string[] {
    return fills.filter((_, index) => isFragmentHole(shell.holes[index]!));
}

/** Makes a hole wherever a piece holds one of the nonces. */
export function cutAtNonces(shell: Shell, nonces: Nonces): Shell {
    return [...nonces.values()].reduce(cutAt, shell);
}

function cutAt(shell: Shell, nonce: string): Shell {
    const parts = shell.pieces.map((piece) => piece.split(nonce));
    const holes = parts.flatMap((cuts, index) => [
        ...cuts.slice(1).map(() => ({ nonce })),
        ...shell.holes.slice(index, index + 1)
    ]);
    return { pieces: parts.flat(), holes };
}

export function isSameText(a: Shell, b: Shell): boolean {
    return a.pieces.length === b.pieces.length && a.pieces.every((piece, index) => piece === b.pieces[index]);
}
