import { randomBytes } from 'node:crypto';

import { createServer } from './server';

async function start(): Promise<void> {
    const { PORT, COOKIE_PASSWORD, REDIS_URL, VARNISH_URL, NODE_ENV } = process.env;

    if (!COOKIE_PASSWORD) {
        console.log('COOKIE_PASSWORD is not set: using a random password, so sessions end with this process.');
    }

    const server = await createServer({
        port: Number(PORT || 3000),
        password: COOKIE_PASSWORD || randomBytes(32).toString('hex'),
        redisUrl: REDIS_URL,
        varnishUrl: VARNISH_URL,
        isSecure: NODE_ENV === 'production'
    });

    await server.start();
    console.log(`Listening on ${server.info.uri} (sign in as demo / demo)`);
}

start().catch((err: Error) => {
    console.error(`The example did not start: ${err.message}`);
    process.exit(1);
});
