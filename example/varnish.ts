/** An `onPurge` for varnish.vcl, which takes one tag a request. */
export function varnishPurger(url: string): (tags: string[]) => Promise<void> {
    return async (tags) => {
        for (const tag of tags) {
            const response = await fetch(url, { method: 'PURGE', headers: { 'surrogate-key': tag }, signal: AbortSignal.timeout(2000) });
            await response.arrayBuffer();
            if (!response.ok) {
                throw new Error(`Varnish answered ${response.status} to a purge`);
            }
        }
    };
}
