import { randomBytes } from 'node:crypto';

import Handlebars from 'handlebars';

import { localPath } from '../../lib/local-path';

export type Include = (path: unknown, options?: { fallback?: unknown }) => string;

export interface Fragment {
    /** Undefined if the template gave something other than a path on this server. */
    readonly path: string | undefined;

    /** Escaped HTML. */
    readonly fallback: string;
}

/** The fragments of one render. Each leaves a marker that is random for this render, so no text can pose as one. */
export class Fragments {
    readonly wanted: Fragment[] = [];
    #nonce: string | undefined;

    readonly include: Include = (path, options) => {
        this.#nonce ??= randomBytes(16).toString('hex');
        const count = this.wanted.push({ path: localPath(path), fallback: Handlebars.escapeExpression(options?.fallback as string) });
        return `${this.#nonce}x${count - 1}x`;
    };

    /** Replaces each marker with the content at its index. */
    fill(html: string, contents: string[]): string {
        return html.replace(new RegExp(`${this.#nonce}x(\\d+)x`, 'g'), (_, index: string) => contents[Number(index)] as string);
    }
}
