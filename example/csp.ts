/** No inline code, and nothing from other sites. It has no nonce, so the pages under it can be shared. */
export const SHARED_CSP = { defaultSrc: 'none', scriptSrc: 'self', styleSrc: 'self', imgSrc: ['self', 'data:'], connectSrc: 'self', formAction: 'self', frameAncestors: 'none', generateNonces: false };

/** Signed-in pages have one inline script, which blankie's nonce lets run. */
export const SIGNED_IN_CSP = { ...SHARED_CSP, generateNonces: 'script' };

declare module '@hapi/hapi' {
    interface PluginSpecificConfiguration {
        blankie?: object;
    }
}
