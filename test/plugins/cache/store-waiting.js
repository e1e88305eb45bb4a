'use strict';

// Concurrent misses wait for the first of them, where that can help.

const { connect } = require('node:net');
const { setImmediate: nextTurn } = require('node:timers/promises');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { cookieOf, script } = require('../../support/server');
const { BACKENDS, statusOf, storeServer } = require('../../support/store');

const { describe, it } = (exports.lab = script(Lab.script()));

const WAIT_LIMIT_MS = 10_000;
const NEVER_MS = 2 ** 31 - 1;

/** Gives the next `count` requests, once they have all looked in the store. Call it before sending them. */
function arrivals(server, count) {
    const requests = [];
    return new Promise((resolve) => {
        server.ext('onPreHandler', (request, h) => {
            requests.push(request);
            if (requests.length === count) {
                setImmediate(resolve, [...requests]);
            }

            return h.continue;
        });
    });
}

/** Calls `sendOne` `count` times at once. No handler ends before all of the requests have looked in the store. */
async function sendTogether({ server, doc }, count, sendOne) {
    const arrived = arrivals(server, count);
    let running = 0;
    let mostHandlersAtOnce = 0;

    doc.during = async () => {
        ++running;
        mostHandlersAtOnce = Math.max(mostHandlersAtOnce, running);
        await arrived;
        await nextTurn();
        --running;
    };

    const responses = await Promise.all(Array.from({ length: count }, (_, index) => sendOne(index)));
    doc.during = undefined;
    return { responses, mostHandlersAtOnce };
}

/** Changes, for one test, how long a request waits for another before it runs the handler itself. */
function setWaitLimit(flags, limitMs) {
    const realSetTimeout = globalThis.setTimeout;
    globalThis.setTimeout = (callback, ms, ...rest) =>
        realSetTimeout(callback, ms === WAIT_LIMIT_MS ? limitMs : ms, ...rest);
    flags.onCleanup = () => {
        globalThis.setTimeout = realSetTimeout;
    };
}

const disconnect = (request) => new Promise((resolve) => request.raw.res.once('close', resolve).destroy());

describe('concurrent misses', () => {
    for (const [where, backend] of Object.entries(BACKENDS)) {
        it(`run the handler once for each varied value ${where}`, async () => {
            const handler = (request, h) => h.response(request.headers['x-lang']).vary('x-lang');
            const site = await storeServer({ ...backend(), handler });
            const languages = Array.from({ length: 30 }, (_, index) => `lang${index % 3}`);

            const { responses } = await sendTogether(site, 30, (index) => site.send({ 'x-lang': languages[index] }));

            const collapsed = responses.filter((res) => statusOf(res) === 'fwd=miss; collapsed');
            expect(responses.map((res) => res.payload)).to.equal(languages);
            expect(site.doc.calls).to.equal(3);
            expect(collapsed).to.have.length(27);
        });
    }

    it("wait no more than twice for responses that turn out not to be the caller's", async () => {
        // Each response varies by another header: the first by x-1, the second by x-2.
        const site = await storeServer({ handler: (_, h) => h.response('x').vary(`x-${site.doc.calls}`) });
        const headers = [
            { 'x-1': '0', 'x-2': '0', 'x-3': '0' },
            { 'x-1': 'same', 'x-2': '1', 'x-3': '1' },
            { 'x-1': 'same', 'x-2': 'same', 'x-3': '2' },
            { 'x-1': 'same', 'x-2': 'same', 'x-3': '3' }
        ];

        const { responses, mostHandlersAtOnce } = await sendTogether(site, 4, (index) => site.send(headers[index]));

        expect(responses.map((res) => res.statusCode)).to.equal([200, 200, 200, 200]);
        expect(site.doc.calls).to.equal(4);

        // The last two have waited for the first two, and do not wait for each other.
        expect(mostHandlersAtOnce).to.equal(2);
    });

    const WAITING_CANNOT_HELP = {
        'the store is full': { options: { store: { maxBytes: 2000 } } },
        'the entry only covers errors': { policy: { maxAge: 0, staleIfError: 600 } }
    };

    for (const [when, options] of Object.entries(WAITING_CANNOT_HELP)) {
        it(`do not wait when ${when}`, async () => {
            const site = await storeServer(options);
            await site.send();

            const { responses, mostHandlersAtOnce } = await sendTogether(site, 5, () => site.send());

            expect(mostHandlersAtOnce).to.equal(5);
            expect(responses.map((res) => res.statusCode)).to.equal([200, 200, 200, 200, 200]);
        });
    }
});

describe('concurrent misses on a route that proves unshareable', () => {
    /** A request with x-id gets a cookie of its own. */
    const handler = (request, h) => {
        const id = request.headers['x-id'];
        return id ? h.response(id).state('id', id) : 'same';
    };

    const sendPersonal = (site, url) => sendTogether(site, 5, (index) => site.send({ 'x-id': `${index}` }, { url }));

    it('wait only for the first response', async () => {
        const site = await storeServer({ handler });

        const { responses, mostHandlersAtOnce } = await sendPersonal(site, '/');

        expect(responses.map(cookieOf)).to.equal(['id=0', 'id=1', 'id=2', 'id=3', 'id=4']);
        expect(mostHandlersAtOnce).to.equal(4);
    });

    it('do not wait at its other URLs', async () => {
        const site = await storeServer({ handler });
        await sendPersonal(site, '/');

        const { mostHandlersAtOnce } = await sendPersonal(site, '/?another');

        expect(mostHandlersAtOnce).to.equal(5);
    });

    it('wait again once a response has been shared', async () => {
        const site = await storeServer({ handler });
        await sendPersonal(site, '/');
        await sendPersonal(site, '/?another');
        await site.send();
        site.doc.calls = 0;

        await sendTogether(site, 5, () => site.send({}, { url: '/?third' }));

        expect(site.doc.calls).to.equal(1);
    });
});

describe('a request that waits for another', () => {
    it('goes on at the time limit when the other hangs', async (flags) => {
        setWaitLimit(flags, 10);
        const { server, doc, send } = await storeServer();
        doc.during = () => (doc.calls === 1 ? new Promise(() => {}) : undefined);
        const firstArrived = arrivals(server, 1);
        send();
        await firstArrived;

        const res = await send();

        expect(res.payload).to.equal('{"version":1}');
    });

    it('leaves the other its own answer after going on without it', async (flags) => {
        setWaitLimit(flags, 10);
        const { doc, send } = await storeServer();
        let overtaking;

        // The first handler ends only after a second request has been answered.
        doc.during = async () => {
            doc.during = undefined;
            doc.version = 2;
            overtaking = await send();
        };

        const slow = await send();

        expect(overtaking.payload).to.equal('{"version":2}');
        expect(slow.payload).to.equal('{"version":1}');
    });

    it("goes on at once when the other's client leaves", async (flags) => {
        setWaitLimit(flags, NEVER_MS);
        const { server, doc, send } = await storeServer();
        doc.during = () => (doc.calls === 1 ? new Promise(() => {}) : undefined);
        const bothArrived = arrivals(server, 2);
        send().catch(() => undefined);
        const waiting = send();
        const [first] = await bothArrived;

        await disconnect(first);
        const res = await waiting;

        expect(res.payload).to.equal('{"version":1}');
    });

    it('makes nobody wait for it after its own client has left', async (flags) => {
        setWaitLimit(flags, NEVER_MS);
        const { server, doc, send, status } = await storeServer();
        await send();
        await server.purge('doc');

        const bothArrived = arrivals(server, 2);
        const bothEnded = server.events.few({ name: 'response', count: 2 });
        doc.during = async () => {
            doc.during = undefined;
            const [first, waiting] = await bothArrived;
            await disconnect(waiting);
            await disconnect(first);
            await nextTurn();
        };

        await Promise.allSettled([send(), send()]);
        await bothEnded;

        expect(await status()).to.equal('fwd=uri-miss; stored');
    });
});

describe('a pipelined miss whose client leaves', () => {
    it('makes nobody wait for it', async (flags) => {
        const { server, doc, status } = await storeServer();
        await server.start();
        setWaitLimit(flags, NEVER_MS);
        const { address: host, port } = server.info;
        const arrived = arrivals(server, 2);
        doc.during = () => new Promise(() => undefined);

        const socket = connect(port, host);
        socket.write(['/?first', '/?queued'].map((url) => `GET ${url} HTTP/1.1\r\nHost: ${host}\r\n\r\n`).join(''));
        await arrived;
        const ended = server.events.few({ name: 'response', count: 2 });
        socket.destroy();
        await ended;
        doc.during = undefined;

        expect(await status({ host }, { url: '/?queued' })).to.equal('fwd=uri-miss; stored');
    });
});
