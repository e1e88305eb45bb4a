'use strict';

// Redis is healthy, and this process is too busy to read its reply within the time limit.

const { Engine: Redis } = require('@hapi/catbox-redis');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { Programs } = require('../support/programs');
const { login, post, route, script, sessionServer, statusWith } = require('../support/server');
const { storeServer } = require('../support/store');

const { afterEach, describe, it } = (exports.lab = script(Lab.script()));

const programs = new Programs();
afterEach(() => programs.stop());

async function startRedis() {
    const { port } = await programs.redis();
    return new Redis({ host: '127.0.0.1', port });
}

/** Blocks the event loop once, just after the engine's next command of that kind has been sent. */
function blockAfterNext(engine, method, ms) {
    engine[method] = (...args) => {
        delete engine[method];
        process.nextTick(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms));
        return engine[method](...args);
    };
}

describe('the response store', () => {
    it('drops the page after a write to its path', async () => {
        const engine = await startRedis();
        const { server, doc, send, status } = await storeServer({ engine });
        route(server, '/', {}, () => ++doc.version, { method: 'POST' });
        await send();
        expect(await status()).to.equal('hit');

        blockAfterNext(engine, 'drop', 600);
        await post(server, '/');

        const res = await send();
        expect(res.result).to.equal({ version: 2 });
    });

    it('finishes a purge of several steps', async () => {
        const engine = await startRedis();
        const { server, doc, send, status } = await storeServer({ engine });
        const otherTags = Array.from({ length: 600 }, (_, index) => `tag-${index}`);
        await send();
        expect(await status()).to.equal('hit');

        doc.version = 2;
        blockAfterNext(engine, 'drop', 600);
        await server.purge([...otherTags, 'doc']);

        const res = await send();
        expect(res.result).to.equal({ version: 2 });
    });
});

const LOGOUT_COMMANDS = { revocation: 'set', storage: 'drop' };

for (const [option, logoutCommand] of Object.entries(LOGOUT_COMMANDS)) {
    describe(`sessions with ${option}`, () => {
        async function signIn() {
            const engine = await startRedis();
            const server = await sessionServer(
                { [option]: { cache: 'shared' } },
                { cache: { name: 'shared', engine } }
            );

            return { engine, server, cookie: await login(server) };
        }

        it('lets a signed-in user in', async () => {
            const { engine, server, cookie } = await signIn();

            blockAfterNext(engine, 'get', 1100);

            expect(await statusWith(server, cookie)).to.equal(200);
        });

        it('ends the session at a logout', async () => {
            const { engine, server, cookie } = await signIn();

            blockAfterNext(engine, logoutCommand, 1100);
            const res = await post(server, '/logout', { cookie });

            expect(res.statusCode).to.equal(200);
            expect(await statusWith(server, cookie)).to.equal(401);
        });
    });
}
