import type { CookieSettings } from '../settings';
import type { Ticket } from './envelope';

export function issuingCookie(cookie: CookieSettings, value: string, ticket: Ticket): string {
    const lifetime = `; Max-Age=${Math.ceil((ticket.exp - ticket.seen) / 1000)}; Expires=${new Date(ticket.exp).toUTCString()}`;
    return `${cookie.name}=${value}${ticket.persistent ? lifetime : ''}${attributes(cookie)}`;
}

export function clearingCookie(cookie: CookieSettings): string {
    return `${cookie.name}=; Max-Age=0; Expires=${new Date(0).toUTCString()}${attributes(cookie)}`;
}

function attributes({ isSecure, isHttpOnly, isSameSite, isPartitioned, domain, path }: CookieSettings): string {
    return [
        isSecure && '; Secure',
        isHttpOnly && '; HttpOnly',
        isSameSite && `; SameSite=${isSameSite}`,
        isPartitioned && '; Partitioned',
        domain && `; Domain=${domain}`,
        `; Path=${path}`
    ].filter(Boolean).join('');
}
