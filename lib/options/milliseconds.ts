import type { Server } from '@hapi/hapi';

import { logWarning } from '../errors';
import { DAY } from './duration';

const MINUTE_MS = 60_000;
const YEAR_SECONDS = 31_536_000;

/**
 * Warns of a duration that is a round count of minutes when read as milliseconds. Our numbers are seconds and hapi's
 * are milliseconds, so that is probably a mistake. The number stays valid, because it may not be.
 */
export function warnOfMilliseconds(server: Server, where: string, options: unknown, fields: readonly string[]): void {
    for (const field of fields) {
        const value = (options as Record<string, unknown> | undefined)?.[field];
        if (typeof value === 'number' && value % MINUTE_MS === 0 && value % YEAR_SECONDS !== 0) {
            const minutes = value / MINUTE_MS;
            const meant = minutes % 60 === 0 ? `${minutes / 60}h` : `${minutes}m`;
            const days = Number(((value * 1000) / DAY).toFixed(1));
            const advice = `If you meant milliseconds, write '${meant}'; if not, write '${value}s'.`;
            logWarning(server, `${where}: "${field}" is ${value} seconds, which is ${days} days. ${advice}`);
        }
    }
}
