import type { Request } from '@hapi/hapi';

import type { SessionInfo } from '../cookie/envelope';
import { cookieValues } from '../cookie/header';
import type { Opened } from '../cookie/seals';
import type { Strategy } from '../strategy';

/** What a request's cookies of one strategy held. */
export interface RequestCookies {
    /** The sessions, alive or not: the latest first, and another library's last. */
    readonly opened: readonly Opened[];

    /** Why the other cookies of the strategy's name did not open. They may be another application's. */
    readonly refusals: readonly string[];
}

export const NO_COOKIES: RequestCookies = { opened: [], refusals: [] };

export async function openCookies(request: Request, strategy: Strategy): Promise<RequestCookies> {
    const { seals, legacyName } = strategy;
    const legacyValues = legacyName ? cookieValues(request.raw.req.headers.cookie, legacyName) : [];
    const own = await Promise.all(
        strategy.cookiesIn(request).map(async (value) => seals.remembered(value) ?? seals.open(value))
    );
    const legacy = await Promise.all(legacyValues.map((value) => seals.openLegacy(value)));

    const recency = ({ session, isLegacy }: Opened) => (isLegacy ? 0 : session.seen);
    return {
        opened: [...own, ...legacy]
            .filter((result) => typeof result !== 'string')
            .sort((a, b) => recency(b) - recency(a)),
        refusals: own.filter((result) => typeof result === 'string')
    };
}

/** The common case, without waiting: the only cookie is one that this process has opened before. */
export function rememberedCookie(
    values: readonly string[],
    { seals, legacyName }: Strategy
): RequestCookies | undefined {
    const opened = values.length === 1 && !legacyName ? seals.remembered(values[0] as string) : undefined;
    return opened && { opened: [opened], refusals: NO_COOKIES.refusals };
}

export function sessionsIn({ opened }: RequestCookies): SessionInfo[] {
    return opened.map(({ session }) => session);
}
