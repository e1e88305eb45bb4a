import Joi from 'joi';

import { CodedError } from '../../../lib/errors';
import { splitDirectives, writeDirectives, type Directives } from '../../../lib/http/cache-control';
import { duration, text, TOKEN, toMilliseconds } from '../../../lib/options';
import type { CacheDirectives } from '../types';

const DURATIONS = {
    maxAge: 'max-age',
    sMaxAge: 's-maxage',
    staleWhileRevalidate: 'stale-while-revalidate',
    staleIfError: 'stale-if-error'
};

const FLAGS = {
    noCache: 'no-cache',
    noStore: 'no-store',
    noTransform: 'no-transform',
    mustRevalidate: 'must-revalidate',
    proxyRevalidate: 'proxy-revalidate',
    mustUnderstand: 'must-understand',
    immutable: 'immutable'
};

export const DURATION_FIELDS = Object.keys(DURATIONS);

const TIMED = Object.values(DURATIONS);

/** Standard names, by their letters alone, so that `maxAge` and `Max-Age` both find `max-age`. */
const STANDARD = new Map(['public', 'private', ...TIMED, ...Object.values(FLAGS)].map((name) => [letters(name), name]));

export const directiveFields = {
    privacy: Joi.valid('public', 'private'),
    ...Object.fromEntries(DURATION_FIELDS.map((field) => [field, duration])),
    ...Object.fromEntries(Object.keys(FLAGS).map((field) => [field, Joi.boolean()])),
    extensions: Joi.object()
        .pattern(TOKEN, Joi.alternatives(Joi.valid(true), Joi.number(), text(/^[ -~]+$/, 'printable ASCII')))
        .messages({ 'object.unknown': '{{#label}} is not a directive name' })
};

/** From fields that were validated, with durations in milliseconds. */
export function fromFields(policy: CacheDirectives): Directives {
    const values = policy as Record<string, unknown>;
    const directives = new Map<string, string | true>(policy.privacy ? [[policy.privacy, true]] : []);

    for (const [field, name] of Object.entries(DURATIONS)) {
        if (values[field] !== undefined) {
            directives.set(name, toSeconds(values[field] as number));
        }
    }

    for (const [field, name] of Object.entries(FLAGS)) {
        if (values[field]) {
            directives.set(name, true);
        }
    }

    for (const [name, value] of Object.entries(policy.extensions ?? {})) {
        if (STANDARD.has(letters(name))) {
            throw invalid(`${name} is a standard directive; use its own field rather than "extensions"`);
        }

        directives.set(name.toLowerCase(), value === true || quote(String(value)));
    }

    return consistent(directives);
}

export function fromHeader(header: string): Directives {
    const directives = new Map<string, string | true>();

    for (const [spelling, value] of splitDirectives(header)) {
        const name = STANDARD.get(letters(spelling));
        if (!name) {
            const known = [...STANDARD.values()].join(', ');
            throw invalid(
                `unknown directive ${JSON.stringify(spelling)}; use one of ${known}, or the "extensions" field`
            );
        }

        if (directives.has(name)) {
            throw invalid(`${name} appears twice; keep one`);
        }

        directives.set(name, TIMED.includes(name) ? timedValue(name, value) : flagValue(name, value));
    }

    if (directives.size === 0) {
        throw invalid('the header has no directive; use false for no policy');
    }

    return consistent(directives);
}

/** RFC 9213 section 2.1: CDN-Cache-Control is a Structured Field (RFC 8941), and a CDN ignores all of one that does not parse. */
export function toCdnHeader(cdn: string | CacheDirectives): string {
    const directives = new Map(typeof cdn === 'string' ? fromHeader(cdn) : fromFields(cdn));

    for (const [name, value] of directives) {
        if (!/^[a-z*][a-z\d_.*-]*$/.test(name)) {
            const advice = 'start with a letter, and use only letters, digits, _, - and .';
            throw invalid(`${name} cannot be a directive of CDN-Cache-Control; ${advice}`);
        }

        if (value !== true && !/^(?:-?\d{1,15}|-?\d{1,12}\.\d{1,3}|[A-Za-z*].*|".*)$/.test(value)) {
            directives.set(name, `"${value}"`);
        }
    }

    return writeDirectives(directives);
}

function timedValue(name: string, value: string | true): string {
    const bare = String(value).replace(/^"(.*)"$/, '$1');
    const ms = toMilliseconds(/^\d+$/.test(bare) ? Number(bare) : bare);
    if (ms === undefined) {
        throw invalid(`${name} needs a whole number of seconds, as in ${name}=60`);
    }

    return toSeconds(ms);
}

/** RFC 9111 sections 5.2.2.4 and 5.2.2.7: no-cache and private may name header fields. */
function flagValue(name: string, value: string | true): string | true {
    if (value === true) {
        return true;
    }

    const headers = value
        .replace(/^"(.*)"$/, '$1')
        .split(',')
        .map((header) => header.trim());
    if (!['no-cache', 'private'].includes(name) || !headers.every((header) => TOKEN.test(header))) {
        throw invalid(`${name} cannot have the value ${JSON.stringify(value)}; write it bare`);
    }

    return `"${headers.join(', ')}"`;
}

function consistent(directives: Directives): Directives {
    // "no-store, max-age=0" is a common way of saying one thing twice.
    const isSet = (name: string) =>
        TIMED.includes(name) ? Number(directives.get(name)) > 0 : directives.get(name) === true;

    // RFC 9111 section 5.2.2.3: beside must-understand, no-store is only a fallback.
    const unstored = isSet('must-understand') ? [] : ['public', 'immutable', ...TIMED];
    const opposites = { private: ['public', 's-maxage'], 'no-cache': ['immutable'], 'no-store': unstored };

    for (const [name, others] of Object.entries(opposites)) {
        const other = isSet(name) && others.find(isSet);
        if (other) {
            throw invalid(`${name} contradicts ${other}; remove one`);
        }
    }

    return directives;
}

function letters(name: string): string {
    return name.toLowerCase().replaceAll('-', '');
}

/** Rounded down, so that nothing is cached for longer than declared. */
function toSeconds(ms: number): string {
    return String(Math.floor(ms / 1000));
}

function quote(value: string): string {
    return TOKEN.test(value) ? value : `"${value.replace(/["\\]/g, '\\$&')}"`;
}

function invalid(message: string): Error {
    return new CodedError('IRONBOUND_INVALID_POLICY', message);
}
