// Nonces in a Content-Security-Policy. Plugins write the header's name in any case.

const POLICY_HEADER = /^(?:(?:x-)?content-security-policy(?:-report-only)?|x-webkit-csp)$/i;
const NONCE = /'nonce-([\w+/-]+)=*'/g;

type HeaderValues = Record<string, unknown>;

/**
 * Nonces by directive, such as `script-src`. A directive's further nonces are under `script-src+`, and so on.
 * Each is without the `=` that may pad it, because template engines escape that character.
 */
export type Nonces = ReadonlyMap<string, string>;

/** The names of the policy headers that hold a nonce. */
export function nonceHeaders(headers: HeaderValues): string[] {
    return Object.keys(headers).filter((name) => POLICY_HEADER.test(name) && String(headers[name]).includes("'nonce-"));
}

export function noncesOf(headers: HeaderValues): Nonces {
    const nonces = new Map<string, string>();

    for (const name of nonceHeaders(headers)) {
        for (const directive of String(headers[name]).split(/[;,]/)) {
            for (const [, nonce] of directive.includes("'nonce-") ? directive.matchAll(NONCE) : []) {
                nonces.set(
                    freeName(nonces, directive.trim().replace(/\s.*/, '').toLowerCase(), nonce as string),
                    nonce as string
                );
            }
        }
    }

    return nonces;
}

function freeName(nonces: Nonces, name: string, nonce: string): string {
    return (nonces.get(name) ?? nonce) === nonce ? name : freeName(nonces, `${name}+`, nonce);
}

/** `swaps` gives the new nonce for each old one. */
export function swapNonces(text: string, swaps: Iterable<readonly [string, string]>): string {
    for (const [old, next] of swaps) {
        text = text.replaceAll(old, next);
    }

    return text;
}
