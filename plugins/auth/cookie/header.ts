import type { Server } from '@hapi/hapi';

import { eachCookie } from '../../../lib/http/cookies';

/** How many values of one name are tried. Each may cost a MAC for each password. */
const MAX_VALUES = 8;

// What hapi's strict parser accepts.
const STRICT_NAME = /^[^\0- ()<>@,;:\\"/[\]?={}\x7f]+$/;
const STRICT_VALUE = /^[^\0- ",;\\\x7f]*$/;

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
 * The header as hapi should see it: without session cookies, and without other programs' cookies that
 * would make it answer 400. Cookies that the application defined stay, whatever they hold.
 */
export function forHapi(header: string, states: Server['states'], sessionNames: ReadonlySet<string>): string {
    const kept: string[] = [];
    eachCookie(header, (name, value, pair) => {
        // hapi keeps cookies in a plain object, and fails on a name such as "constructor".
        if (sessionNames.has(name) || name in Object.prototype) {
            return;
        }

        if (
            name in states.cookies ||
            !states.settings.strictHeader ||
            (STRICT_NAME.test(name) && STRICT_VALUE.test(value))
        ) {
            kept.push(pair);
        }
    });

    return kept.join(';');
}
