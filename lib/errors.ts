import type { Boom } from '@hapi/boom';
import type { Request, Server } from '@hapi/hapi';

/** The `code` of an error that these plugins throw or log. */
type ErrorCode =
    | 'IRONBOUND_INVALID_OPTION'
    | 'IRONBOUND_INVALID_POLICY'
    | 'IRONBOUND_INVALID_RESULT'
    | 'IRONBOUND_CONFLICT'
    | 'IRONBOUND_UNSUPPORTED'
    | 'IRONBOUND_UNKNOWN_STRATEGY'
    | 'IRONBOUND_NO_SESSION'
    | 'IRONBOUND_INVALID_DATA'
    | 'IRONBOUND_COOKIE_TOO_LARGE'
    | 'IRONBOUND_SESSION_TOO_LARGE'
    | 'IRONBOUND_COOKIE_REFUSED'
    | 'IRONBOUND_CROSS_ORIGIN'
    | 'IRONBOUND_PREFETCH'
    | 'IRONBOUND_STORE_UNAVAILABLE'
    | 'IRONBOUND_PRECONDITION_FAILED'
    | 'IRONBOUND_NOT_ACCEPTABLE'
    | 'IRONBOUND_TEMPLATE_MISSING'
    | 'IRONBOUND_TEMPLATE_INVALID'
    | 'IRONBOUND_TEMPLATE_ENCODING'
    | 'IRONBOUND_FRAGMENT_FAILED';

export class CodedError extends Error {
    /** Boom's mark for a programming mistake, which hapi prints by default. */
    readonly isDeveloperError = true;

    constructor(
        readonly code: ErrorCode,
        message: string
    ) {
        super(message);
    }
}

export function messageOf(err: unknown): string {
    return err instanceof Error ? err.message : String(err);
}

/** Says in a coded error's message which route, strategy or plugin it is about. */
export function locate(where: string, err: unknown): unknown {
    return err instanceof CodedError ? new CodedError(err.code, `${where}: ${err.message}`) : err;
}

export function within<T>(where: string, work: () => T): T {
    try {
        return work();
    } catch (err) {
        throw locate(where, err);
    }
}

export async function withinAsync<T>(where: string, work: () => Promise<T>): Promise<T> {
    try {
        return await work();
    } catch (err) {
        throw locate(where, err);
    }
}

export function logReason(request: Request, code: ErrorCode, reason: string): void {
    request.log(['ironbound', 'refused'], { code, reason });
}

/** Logs a failure that the response survives. */
export function logError(request: Request, err: unknown): void {
    request.log(['ironbound', 'error'], err as Error);
}

/** Logs what is probably a mistake in the application, but is allowed. Loggers such as hapi-pino know the tag `warn`. */
export function logWarning(server: Server, message: string): void {
    server.log(['ironbound', 'warning', 'warn'], message);
}

/** Logs why a request is refused and gives the Boom error its code. The reason stays out of the response. */
export function refusal(request: Request, error: Boom, code: ErrorCode, reason: string): Boom {
    logReason(request, code, reason);
    return Object.assign(error, { code });
}
