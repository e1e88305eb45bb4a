export function isRead({ method }: { method: string }): boolean {
    return method === 'get' || method === 'head';
}

/** Whether the method is one that must change nothing (RFC 9110 section 9.2.1). QUERY is a read with a body. */
export function isSafe(request: { method: string }): boolean {
    return isRead(request) || ['options', 'trace', 'query'].includes(request.method);
}
