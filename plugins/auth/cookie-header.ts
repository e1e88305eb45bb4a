import type { Server } from '@hapi/hapi';

/** Each value may cost a MAC for each password, so a header cannot ask for many. */
const MAX_VALUES = 8;

// What hapi's strict parser accepts.
const STRICT_NAME = /^[^\0- ()<>@,;:\\"/[\]?={}\x7f]+$/;
const STRICT_VALUE = /^[^\0- ",;\\\x7f]*$/;

/** Visits each `name=value`, trimmed and unquoted, and skips what has no `=`. */
function eachCookie(header: string, visit: (name: string, value: string, pair: string) => void): void {
    for (let start = 0, end; start < header.length; start = end + 1) {
        end = header.indexOf(';', start);
        end = end === -1 ? header.length : end;

        const pair = header.slice(start, end);
        const at = pair.indexOf('=');
        if (at !== -1) {
            const value = pair.slice(at + 1).trim();
            const isQuoted = value.length > 1 && value.startsWith('"') && value.endsWith('"');
            visit(pair.slice(0, at).trim(), isQuoted ? value.slice(1, -1) : value, pair);
        }
    }
}

/** A browser sends a name more than once when it holds cookies for several paths or domains. */
export function cookieValues(header: string | undefined, wanted: string): string[] {
    const values: string[] = [];
    eachCookie(header ?? '', (name, value) => {
        if (name === wanted && values.length < MAX_VALUES) {
            values.push(value);
        }
    });

    return values;
}

/**
 * The header as hapi should see it: without session cookies, and without the strangers' cookies that
 * would make it answer 400. Cookies that the application defined stay, whatever they hold.
 */
export function forHapi(header: string, states: Server['states'], sessionNames: ReadonlySet<string>): string {
    const kept: string[] = [];
    eachCookie(header, (name, value, pair) => {
        // hapi keeps cookies in a plain object, and fails on a name such as "constructor".
        if (sessionNames.has(name) || name in Object.prototype) {
            return;
        }

        if (name in states.cookies || !states.settings.strictHeader || (STRICT_NAME.test(name) && STRICT_VALUE.test(value))) {
            kept.push(pair);
        }
    });

    return kept.join(';');
}
