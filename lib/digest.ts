import { createHash } from 'node:crypto';

/** 132 bits of SHA-256 as 22 URL-safe characters. Cookies and revocation records depend on this exact form. */
export function digest(data: string | Buffer): string {
    return createHash('sha256').update(data).digest('base64url').slice(0, 22);
}
