import { scrypt, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';

import type { SessionData } from '../index';

declare module '../index' {
    interface SessionData {
        login: string;
        name: string;
    }
}

const DEMO = {
    login: 'demo',
    name: 'Demo User',
    salt: '68131adc03ce49b01484830183fb32fa',
    hash: Buffer.from('d537fae95541382a05f68cf22dd65b5e6a0abfd10e9de445e7bc5b482274bc5e', 'hex')
};

/** An unknown login costs a hash too, so the time taken does not tell which logins exist. */
export async function checkPassword(login: string, password: string): Promise<SessionData | undefined> {
    const hash = (await promisify(scrypt)(password, DEMO.salt, DEMO.hash.length)) as Buffer;
    return timingSafeEqual(hash, DEMO.hash) && login === DEMO.login ? { login, name: DEMO.name } : undefined;
}
