import { readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, extname, join } from 'node:path';
import { pathToFileURL } from 'node:url';

import { CodedError, messageOf } from '../../../lib/errors';
import { isThenable, syncResult } from '../../../lib/options/results';
import type { Helpers } from '../types';

type Helper = Helpers[string];

const ASYNC_HELPER = /The helper \S+ returned a promise; load what it needs in the handler or in "context"/;

const guarded = new WeakSet<Helper>();

export function isGuarded(helper: Helper): boolean {
    return guarded.has(helper);
}

/**
 * Makes it an error for a helper to return a promise, which a page would show as `[object Promise]`.
 * With `canAwait`, for an engine that may await the promise, only printing it is an error.
 */
export function guardHelper(name: string, helper: Helper, canAwait = false): Helper {
    const message = `The helper ${name} returned a promise; load what it needs in the handler or in "context"`;

    function guard(this: unknown, ...args: unknown[]): unknown {
        const result = helper.apply(this, args);
        if (!canAwait || !isThenable(result)) {
            return syncResult(result, message);
        }

        return Object.assign(result, { toString: syncResult.bind(undefined, result, message) });
    }

    guarded.add(guard);
    return Object.assign(guard, helper);
}

/** Gives the error of `guardHelper` its code back. Some engines catch it and throw one of their own, with only its message. */
export function withHelperCode(err: unknown): unknown {
    const message = ASYNC_HELPER.exec(messageOf(err))?.[0];
    return message ? new CodedError('IRONBOUND_INVALID_RESULT', message) : err;
}

/** The `.mjs` and `.cjs` files in the folders, which vision skips. As in vision, a file exports its helper by name or as the default. */
export async function importHelpers(searched: string[]): Promise<Helpers> {
    const helpers: Helpers = {};

    for (const file of searched.flatMap(moduleFilesIn)) {
        const name = basename(file, extname(file));
        const module = (await load(file)) as Record<string, unknown>;
        const helper = [module[name], module.default, module].find((candidate) => typeof candidate === 'function');
        if (helper) {
            helpers[name] = helper as Helper;
        }
    }

    return helpers;
}

function moduleFilesIn(folder: string): string[] {
    return readdirSync(folder)
        .filter((name) => /^[^.].*\.[cm]js$/.test(name))
        .map((name) => join(folder, name));
}

/** `require` comes first because it also works under test runners that have no `import()`. It cannot load every ES module. */
async function load(file: string): Promise<unknown> {
    try {
        return createRequire(file)(file);
    } catch {
        // lab compiles import() away, so test/package tries it.
        // $lab:coverage:off$
        return import(pathToFileURL(file).href).catch((err: unknown) => {
            throw helperFailure(file, err);
        });
        // $lab:coverage:on$
    }
}

export function helperFailure(file: string, err: unknown): Error {
    return new CodedError('IRONBOUND_TEMPLATE_INVALID', `the helper ${file} failed to load: ${messageOf(err)}`);
}
