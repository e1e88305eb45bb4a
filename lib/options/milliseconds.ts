import type { Server } from '@hapi/hapi';

import { logWarning } from '../errors';
import { DAY } from './duration';

const MINUTE_MS = 60_000;
const YEAR_SECONDS = 31_536_000;

/**
 * A number is seconds here, and milliseconds in hapi's own options. One that is a round count of minutes
 * when read hapi's way was probably meant so. It stays valid, because it may not have been.
 */
export function warnOfMilliseconds(server: Server, where: string, options: unknown, fields: readonly string[]): void {
    for (const field of fields) {
        const value = (options as Record<string, unknown> | undefined)?.[field];
        if (typeof value === 'number' && value % MINUTE_MS === 0 && value % YEAR_SECONDS !== 0) {
            const minutes = value / MINUTE_MS;
            const meant = minutes % 60 === 0 ? `${minutes / 60}h` : `${minutes}m`;
            const days = Number((value * 1000 / DAY).toFixed(1));
            logWarning(server, `${where}: "${field}" is ${value} seconds, which is ${days} days. If you meant milliseconds, write '${meant}'; if not, write '${value}s'.`);
        }
    }
}
