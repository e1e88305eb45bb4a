// Nonces in a Content-Security-Policy. Plugins write the header's name in any case.

const CSP_HEADER = /^(?:(?:x-)?content-security-policy(?:-report-only)?|x-webkit-csp)$/i;
const NONCE = /'nonce-([\w+/=-]+)'/;

type HeaderValues = Record<string, unknown>;

/** The names of the policy headers that hold a nonce. */
export function nonceHeaders(headers: HeaderValues): string[] {
    return Object.keys(headers).filter((name) => CSP_HEADER.test(name) && NONCE.test(String(headers[name])));
}

/** The nonce of each directive that has one. */
export function noncesOf(headers: HeaderValues): Map<string, string> {
    const directives = nonceHeaders(headers).flatMap((name) => String(headers[name]).split(/[;,]/));

    return new Map(directives.flatMap((directive) => {
        const nonce = NONCE.exec(directive)?.[1];
        return nonce ? [[directive.trim().replace(/\s.*/, '').toLowerCase(), nonce] as const] : [];
    }));
}

/** A nonce in base64 may end in `=`, which Handlebars escapes. So only what stands before the padding is replaced. */
export function replaceNonce(text: string, nonce: string, other: string): string {
    return text.replaceAll(nonce.replace(/=+$/, ''), other.replace(/=+$/, ''));
}
