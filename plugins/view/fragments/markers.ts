import { randomUUID } from 'node:crypto';

import Handlebars from 'handlebars';

import type { FragmentHole, Shell } from '../../../lib/body/shell';
import { localPath } from '../../../lib/http/local-path';

export type Include = (path: unknown, options?: { fallback?: unknown }) => string;

/** Where a context keeps its `Include`, out of the way of the application's names. */
export const INCLUDE = Symbol('fragment');

/** A word that no user's text can hold, because it is new each time. */
export function randomMarker(): string {
    return randomUUID().replaceAll('-', '');
}

/** The fragments of one render. Each leaves a marker in the HTML, which then becomes a hole. */
export class Markers {
    readonly #fragments: FragmentHole[] = [];
    #marker = '';

    readonly include: Include = (path, options) => {
        this.#marker ||= randomMarker();
        const count = this.#fragments.push({
            path: localPath(path),
            fallback: Handlebars.escapeExpression(options?.fallback as string)
        });
        return `${this.#marker}x${count - 1}x`;
    };

    shellOf(html: string): Shell {
        const [first, ...rest] = this.#marker ? html.split(this.#marker) : [html];
        const pieces = [first as string];
        const holes: FragmentHole[] = [];

        for (const piece of rest) {
            // A helper may have cut a marker short. What is left of it includes nothing.
            const [number = '', index] = /^x(\d+)x/.exec(piece) ?? [];
            const hole = this.#fragments[Number(index)];
            holes.push(...(hole ? [hole] : []));
            pieces.push((hole ? '' : pieces.pop()) + piece.slice(number.length));
        }

        return { pieces, holes };
    }
}
