import Crypto from 'node:crypto';

/** 132 bits of SHA-256 as 22 URL-safe characters. Cookies and revocation records depend on this exact form. */
export function digest(data: string | Buffer): string {
    // The one-shot function makes no Hash object, but arrived only in Node 20.12.
    const full = Crypto.hash
        ? Crypto.hash('sha256', data, 'base64url')
        : Crypto.createHash('sha256').update(data).digest('base64url');
    return full.slice(0, 22);
}
