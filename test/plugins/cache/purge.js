'use strict';

const { setImmediate: nextTurn } = require('node:timers/promises');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { expectCode, HTML, JSON_ONLY, route, script } = require('../../support/server');
const { BACKENDS, STORED, storeServer } = require('../../support/store');

const { describe, it } = (exports.lab = script(Lab.script()));

const STALE = { staleWhileRevalidate: 60, staleIfError: 600 };
const TAGS = { 'a list': ['doc', '%C3%A9-1'], 'a function': () => ['doc', 'é-1'] };

/** Two servers of one site if the store is shared, else one server twice. */
async function pair(backend, options) {
    const shared = { ...backend(), ...options };
    const a = await storeServer(shared);
    const b = shared.engine ? await storeServer({ ...shared, doc: a.doc }) : a;
    return { a, b };
}

for (const [where, backend] of Object.entries(BACKENDS)) {
    for (const [kind, tags] of Object.entries(TAGS)) {
        describe(`a purge ${where}, with tags from ${kind}`, () => {
            const policy = { tags, ...STALE };

            it('drops a response by any of its tags', async () => {
                const { a, b } = await pair(backend, { policy });
                await a.send();
                await b.send();

                for (const tag of ['doc', ['é-1']]) {
                    ++a.doc.version;
                    await b.server.purge(tag);
                    const res = await a.send();
                    const nextStatus = await b.status();

                    expect(res.payload, `${tag}`).to.equal(`{"version":${a.doc.version}}`);
                    expect(nextStatus, `${tag}`).to.equal('hit');
                }
            });

            it('leaves a response that has other tags', async () => {
                const { a, b } = await pair(backend, { policy });
                await a.send();

                await b.server.purge(['other', 'do']);

                expect(await b.status()).to.equal('hit');
            });

            it('keeps a response that was being made from every later request', async () => {
                const { a, b } = await pair(backend, { policy });
                let waiting;

                a.doc.during = async () => {
                    a.doc.during = undefined;
                    a.doc.version = 2;
                    await b.server.purge('doc');

                    // The first handler goes on once this request has joined it in the store.
                    await new Promise((resolve) => {
                        a.server.ext('onPreHandler', (_, h) => {
                            setImmediate(resolve);
                            return h.continue;
                        });
                        waiting = a.send();
                    });
                };

                const first = await a.send();
                const waited = await waiting;
                const later = await b.send();

                expect(first.payload).to.equal('{"version":1}');
                expect(waited.payload).to.equal('{"version":2}');
                expect(later.payload).to.equal('{"version":2}');
            });
        });
    }

    describe(`a write to a URL that is stored ${where}`, () => {
        /** One server has stored three forms of `/`. The other takes the writes. */
        const setUp = async () => {
            const { a, b } = await pair(backend, { template: 'page' });
            const answerAsTold = (request, h) => h.response().code(request.payload.status);
            route(b.server, '/{any*}', {}, answerAsTold, { method: 'POST' });

            const readEachForm = async () => ({
                html: await a.status(HTML),
                json: await a.status(JSON_ONLY),
                withQuery: await a.status(HTML, { url: '/?other' })
            });

            await readEachForm();
            return { writer: b, readEachForm };
        };

        it('drops every form of the URL when it succeeds, also after one that failed', async () => {
            const { writer, readEachForm } = await setUp();
            await writer.send({}, { method: 'POST', payload: { status: 422 } });

            await writer.send({}, { method: 'POST', payload: { status: 303 } });

            const statuses = await readEachForm();
            expect(statuses.html).to.startWith('fwd=');
            expect(statuses.json).to.startWith('fwd=');
            expect(statuses.withQuery).to.startWith('fwd=');
        });

        const HARMLESS = {
            'it fails': { method: 'POST', payload: { status: 422 } },
            'it goes to another URL': { method: 'POST', url: '/elsewhere', payload: { status: 200 } },
            'its method is safe': { method: 'OPTIONS' }
        };

        for (const [when, request] of Object.entries(HARMLESS)) {
            it(`drops nothing when ${when}`, async () => {
                const { writer, readEachForm } = await setUp();

                await writer.send({}, request);

                expect(await readEachForm()).to.equal({ html: 'hit', json: 'hit', withQuery: 'hit' });
            });
        }
    });
}

describe('a write', () => {
    const takesOverWrites = {
        name: 'early',
        register: (server) => {
            server.ext('onPreResponse', (request, h) => {
                return request.method === 'post' ? h.response('handled').takeover() : h.continue;
            });
        }
    };

    it('drops its URL although an extension ends the chain', async () => {
        const { send, status } = await storeServer({ before: [takesOverWrites] });
        await send();

        await send({}, { method: 'POST' });

        expect(await status()).to.equal('fwd=uri-miss; stored');
    });

    it('survives a path that hapi cannot match', async () => {
        const { server, send } = await storeServer({ before: [takesOverWrites] });
        route(server, '/{id}', { cacheable: STORED });
        await send();

        const res = await send({}, { method: 'POST', url: '/%E0%A4%A' });

        expect(res.headers['cache-control']).to.equal('no-cache');
    });

    it('drops its URL although its client has left', async () => {
        const { server, send, status } = await storeServer();
        const saveAfterClientLeaves = async (request) => {
            await new Promise((resolve) => request.raw.res.once('close', resolve).destroy());
            return 'saved';
        };

        route(server, '/', {}, saveAfterClientLeaves, { method: 'PUT' });
        await send();

        const finished = server.events.once('response');
        await send({}, { method: 'PUT' }).catch(() => undefined);
        await finished;

        expect(await status()).to.equal('fwd=uri-miss; stored');
    });
});

describe('server.purge()', () => {
    it('keeps out a response whose data an extension had loaded before', async () => {
        const { server, doc, send } = await storeServer({ handler: (request) => ({ version: request.app.version }) });
        server.ext('onPostAuth', async (request, h) => {
            request.app.version = doc.version;
            if (doc.version === 1) {
                doc.version = 2;
                await server.purge('doc');
            }

            return h.continue;
        });

        const first = await send();
        const second = await send();

        expect(first.payload).to.equal('{"version":1}');
        expect(second.payload).to.equal('{"version":2}');
    });

    it("drops a response by a tag in the handler's own header", async () => {
        const handler = (_, h) => h.response('x').header('surrogate-key', 'a own');
        const { server, status } = await storeServer({ policy: { tags: [] }, handler });
        expect(await status()).to.equal('fwd=uri-miss; stored');
        expect(await status()).to.equal('hit');

        const result = await server.purge('own');

        expect(result).to.be.undefined();
        expect(await status()).to.equal('fwd=uri-miss; stored');
    });

    for (const tags of [undefined, '', [1]]) {
        it(`refuses ${JSON.stringify(tags)} as tags`, async () => {
            const { server } = await storeServer();

            await expectCode(
                () => server.purge(tags),
                'INVALID_OPTION',
                'server.purge() takes a tag or a list of tags'
            );
        });
    }
});

describe('onPurge', () => {
    const setUp = async () => {
        const told = [];
        const onPurge = async (tags) => {
            await nextTurn();
            told.push(tags);
        };

        const { server } = await storeServer({ options: { onPurge } });
        return { server, told };
    };

    it('is awaited with the tags as they are sent', async () => {
        const { server, told } = await setUp();

        await server.purge(['a b', 'c', 'c']);

        expect(told).to.equal([['a%20b', 'c']]);
    });

    it('is not called for an empty list', async () => {
        const { server, told } = await setUp();

        await server.purge([]);

        expect(told).to.equal([]);
    });

    it('fails the purge when it rejects', async () => {
        const onPurge = async () => {
            await nextTurn();
            throw new Error('CDN down');
        };

        const { server } = await storeServer({ options: { onPurge } });

        await expect(server.purge('doc')).to.reject('CDN down');
    });
});
