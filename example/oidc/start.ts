// A site with one page behind an OpenID Connect login. Register SITE_URL/callback with the provider, then:
//
//   npm run build
//   ISSUER=https://id.example CLIENT_ID=... CLIENT_SECRET=... COOKIE_PASSWORD=... node dist/example/oidc/start.js

import { server as createServer } from '@hapi/hapi';
import * as client from 'openid-client';

import { auth } from '../../index';
import { addOidc } from './oidc';

/** Sends the client's secret by HTTP Basic, which is the standard's default, unless the provider does not offer that. */
function sendSecret(secret: string): client.ClientAuth {
    return (metadata, ...request) => {
        const offersBasic = metadata.token_endpoint_auth_methods_supported?.includes('client_secret_basic') ?? true;
        const send = offersBasic ? client.ClientSecretBasic(secret) : client.ClientSecretPost(secret);
        return send(metadata, ...request);
    };
}

async function start(): Promise<void> {
    const {
        PORT = '3000',
        SITE_URL = `http://localhost:${PORT}`,
        ISSUER,
        CLIENT_ID,
        CLIENT_SECRET,
        COOKIE_PASSWORD,
        SCOPE
    } = process.env;
    if (!ISSUER || !CLIENT_ID || !CLIENT_SECRET || !COOKIE_PASSWORD) {
        throw new Error('set ISSUER, CLIENT_ID, CLIENT_SECRET and COOKIE_PASSWORD');
    }

    // The first check verifies the ID token's signature. Plain HTTP is only for a provider on this machine.
    const issuer = new URL(ISSUER);
    const isLocal = ['localhost', '127.0.0.1'].includes(issuer.hostname);
    const execute = [client.enableNonRepudiationChecks, ...(isLocal ? [client.allowInsecureRequests] : [])];

    // A refresh must end within the ten seconds for which the session's other updates wait.
    const provider = await client.discovery(issuer, CLIENT_ID, {}, sendSecret(CLIENT_SECRET), {
        execute,
        timeout: 4
    });

    const server = createServer({ host: '127.0.0.1', port: Number(PORT) });
    server.events.on({ name: 'request', filter: 'oidc' }, (request, event) => console.error(request.path, event.data));
    await server.register(auth);
    addOidc(server, { provider, siteUrl: SITE_URL, password: COOKIE_PASSWORD, scope: SCOPE });

    const home = '<a href="/me">Who am I?</a><form method="post" action="/logout"><button>Sign out</button></form>';
    server.route([
        { method: 'GET', path: '/', handler: () => home },
        {
            method: 'GET',
            path: '/me',
            options: { auth: 'session' },
            handler: (request) => ({ login: request.auth.credentials.login })
        }
    ]);

    await server.start();
    console.log(`Open ${SITE_URL}`);
}

start().catch((err: Error) => {
    console.error(`The example did not start: ${err.message}`);
    process.exit(1);
});
