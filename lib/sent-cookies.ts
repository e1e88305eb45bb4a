import type { Request } from '@hapi/hapi';

/** The response's Set-Cookie lines. For use while its headers are being written. */
export function sentCookies(request: Request): string[] {
    return [request.raw.res.getHeader('set-cookie') ?? []].flat() as string[];
}

export function cookieName(setCookie: string): string {
    return setCookie.slice(0, setCookie.indexOf('='));
}
