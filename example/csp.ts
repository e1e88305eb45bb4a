/** No inline code, and nothing from other sites. It has no nonce, so proxies can share the pages under it. */
export const SHARED_CSP = {
    defaultSrc: 'none',
    scriptSrc: 'self',
    styleSrc: 'self',
    imgSrc: ['self', 'data:'],
    connectSrc: 'self',
    formAction: 'self',
    frameAncestors: 'none',
    generateNonces: false
};

/** Signed-in pages and the About page have inline script, which blankie's nonce lets run. */
export const SIGNED_IN_CSP = { ...SHARED_CSP, generateNonces: 'script' };

declare module '@hapi/hapi' {
    interface PluginSpecificConfiguration {
        blankie?: object;
    }
}
