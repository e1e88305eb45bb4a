import { randomUUID } from 'node:crypto';

import Handlebars from 'handlebars';

import { localPath } from '../../../lib/http/local-path';
import type { Shell } from '../../../lib/state';

export type Include = (path: unknown, options?: { fallback?: unknown }) => string;

/** Where a context keeps its `Include`, out of the way of the application's names. */
export const INCLUDE = Symbol('fragment');

/** The fragments of one render. Each leaves a marker that is random for this render, so no text can pose as one. */
export class Markers {
    readonly #fragments: Shell['fragments'][number][] = [];
    #marker = '';

    readonly include: Include = (path, options) => {
        this.#marker ||= randomUUID().replaceAll('-', '');
        const count = this.#fragments.push({ path: localPath(path), fallback: Handlebars.escapeExpression(options?.fallback as string) });
        return `${this.#marker}x${count - 1}x`;
    };

    /** Undefined if the page included nothing. */
    shellOf(html: string): Shell | undefined {
        return this.#marker ? { html, marker: this.#marker, fragments: this.#fragments } : undefined;
    }
}

/** Replaces each marker with the content at its index. */
export function fill(html: string, marker: string, contents: readonly string[]): string {
    const [first, ...rest] = html.split(marker);
    return rest.reduce((page, piece) => page + piece.replace(/^x(\d+)x/, (_, index: string) => contents[Number(index)] as string), first as string);
}
