'use strict';

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { cookieOf, DAY, expectCode, HTML, login, reasons, route, script, travel } = require('../../support/server');
const { BACKENDS, STORED, statusOf, storeServer } = require('../../support/store');

const { it } = (exports.lab = script(Lab.script()));

const STALE = { staleWhileRevalidate: 60, staleIfError: 600 };
const settle = () => new Promise((resolve) => setTimeout(resolve, 20));
const together = (count, send) => Promise.all(Array.from({ length: count }, (_, index) => send(index)));

/** Two servers of one site if the store is shared, else one server twice. */
async function pair(backend, options) {
    const shared = { ...backend(), ...options };
    const a = await storeServer(shared);
    return [a, shared.engine ? await storeServer({ ...shared, doc: a.doc }) : a];
}

for (const [where, backend] of Object.entries(BACKENDS)) {
    for (const [kind, tags] of Object.entries({ 'a list': ['doc', '%C3%A9-1'], 'a function': () => ['doc', 'é-1'] })) {
        it(`purges by the tags of ${kind} ${where}, and by no other`, async () => {
            const [a, b] = await pair(backend, { policy: { tags, ...STALE } });
            await a.send();
            await b.server.purge(['other', 'do']);
            expect(await b.status()).to.equal('hit');

            for (const tag of ['doc', ['é-1']]) {
                ++a.doc.version;
                await b.server.purge(tag);
                expect([(await a.send()).payload, await b.status()]).to.equal([`{"version":${a.doc.version}}`, 'hit']);
            }
        });

        it(`never serves a response that was being made during a purge by the tags of ${kind} ${where}`, async () => {
            const [a, b] = await pair(backend, { policy: { tags, ...STALE } });
            let late;

            a.doc.during = async () => {
                Object.assign(a.doc, { version: 2, during: undefined });
                await b.server.purge('doc');
                late = a.send();
                await settle();
            };

            expect([(await a.send()).payload, (await late).payload, (await b.send()).payload]).to.equal([
                '{"version":1}',
                '{"version":2}',
                '{"version":2}'
            ]);
        });
    }

    it(`drops every form of a URL ${where} after a successful write to it`, async () => {
        const [a, b] = await pair(backend, { template: 'page' });
        route(b.server, '/{any*}', {}, ({ payload }, h) => h.response().code(payload.status), { method: 'POST' });
        const write = (status, url) => b.send({}, { method: 'POST', url, payload: { status } });
        const statuses = async () =>
            [
                await a.status(HTML),
                await a.status({ accept: 'application/json' }),
                await a.status(HTML, { url: '/?other' })
            ].map((status) => status === 'hit');

        await statuses();
        await Promise.all([write(422), write(200, '/elsewhere'), b.send({}, { method: 'OPTIONS' })]);
        expect(await statuses()).to.equal([true, true, true]);
        await write(303);
        expect(await statuses()).to.equal([false, false, false]);
    });

    it(`runs the handler once for concurrent misses ${where}, and once for each varied value`, async () => {
        const { doc, send } = await storeServer({
            ...backend(),
            handler: ({ headers }, h) => h.response(headers['x-lang']).vary('x-lang')
        });
        doc.during = settle;

        const answers = await together(30, (index) => send({ 'x-lang': `lang${index % 3}` }));
        expect(answers.map((res) => res.payload)).to.equal(answers.map((_, index) => `lang${index % 3}`));
        expect([doc.calls, answers.filter((res) => statusOf(res) === 'fwd=miss; collapsed').length]).to.equal([3, 27]);
    });

    it(`refreshes a stale response ${where} once, in the background, by the visitor's own request without its conditions`, async () => {
        const { server, doc, send } = await storeServer({ ...backend(), policy: { ...STALE, vary: 'X-Lang' } });
        const headers = {
            'x-lang': 'fr',
            'x-forwarded-proto': 'https',
            cookie: '_ga=1',
            host: 'app.example',
            'user-agent': 'browser'
        };
        let seen;
        await send(headers);

        travel(90_000);
        Object.assign(doc, { version: 2, during: (request) => (seen = request) && settle() });
        const stale = await together(5, () =>
            send({ ...headers, 'if-none-match': '"other"' }, { remoteAddress: '192.0.2.7' })
        );
        expect(stale.map((res) => [res.payload, res.headers['cache-status']])).to.equal(
            Array(5).fill(['{"version":1}', 'hapi-ironbound; hit; ttl=-30'])
        );

        await server.events.once('response');
        await settle();
        expect([(await send(headers)).payload, doc.calls]).to.equal(['{"version":2}', 2]);
        expect([seen.raw.req.headers, seen.info.remoteAddress]).to.equal([headers, '192.0.2.7']);
    });

    it(`repeats no request with credentials ${where}: it runs the handler itself, while others get the stale response`, async () => {
        const { server, doc, send } = await storeServer({ ...backend(), policy: STALE });
        await send();

        for (const headers of [{ cookie: await login(server) }, { authorization: 'Bearer t' }]) {
            const version = doc.version++;
            travel(90_000);
            doc.during = settle;

            const answers = await together(3, () => send(headers));
            expect([answers.map((res) => res.result.version), doc.calls]).to.equal([
                [version + 1, version, version],
                version + 1
            ]);
        }
    });
}

it('drops a URL although an extension ends the chain, and survives a path that hapi cannot match', async () => {
    const early = {
        name: 'early',
        register: (server) =>
            server.ext('onPreResponse', ({ method }, h) =>
                method === 'post' ? h.response('handled').takeover() : h.continue
            )
    };
    const { server, send, status } = await storeServer({ before: [early] });
    route(server, '/{id}', { cacheable: STORED });

    await send();
    await send({}, { method: 'POST' });
    expect(await status()).to.equal('fwd=uri-miss; stored');
    expect((await send({}, { method: 'POST', url: '/%E0%A4%A' })).headers['cache-control']).to.equal('no-cache');
});

it('does not go on queueing the callers of a route that proves unshareable, and starts again once it is not', async () => {
    let isPersonal = true;
    let running = 0;
    let most = 0;
    const { doc, send } = await storeServer({
        handler: ({ headers }, h) => (isPersonal ? h.response(headers['x-id']).state('id', headers['x-id']) : 'same')
    });

    doc.during = async () => {
        most = Math.max(most, ++running);
        await settle();
        --running;
    };

    const first = await together(5, (index) => send({ 'x-id': `${index}` }));
    expect([first.map(cookieOf), most]).to.equal([['id=0', 'id=1', 'id=2', 'id=3', 'id=4'], 4]);

    await together(5, (index) => send({ 'x-id': `${index}` }, { url: '/?another' }));
    expect(most).to.equal(5);

    isPersonal = false;
    await send();
    doc.calls = 0;
    await together(5, () => send({}, { url: '/?third' }));
    expect(doc.calls).to.equal(1);
});

it('lets those who wait go on when the first request hangs or is abandoned', async (flags) => {
    const { setTimeout: real } = globalThis;
    flags.onCleanup = () => Object.assign(globalThis, { setTimeout: real });
    globalThis.setTimeout = (callback, ms, ...rest) => real(callback, ms === 10_000 ? 10 : ms, ...rest);

    for (const begin of [() => new Promise(() => {}), (request) => settle().then(() => request.raw.res.destroy())]) {
        const { doc, send } = await storeServer();
        doc.during = (request) => (doc.calls === 1 ? begin(request) : undefined);
        send().catch(() => undefined);
        await new Promise(setImmediate);
        expect((await send()).payload).to.equal('{"version":1}');
    }
});

it('keeps no response whose data an extension loaded before a purge', async () => {
    const { server, doc, send } = await storeServer({ handler: ({ app }) => ({ version: app.version }) });
    server.ext('onPostAuth', async (request, h) => {
        request.app.version = doc.version;
        await (doc.version === 1 && settle().then(() => ++doc.version && server.purge('doc')));
        return h.continue;
    });

    expect([(await send()).payload, (await send()).payload]).to.equal(['{"version":1}', '{"version":2}']);
});

it("purges by a tag in the handler's own header", async () => {
    const { server, status } = await storeServer({
        policy: { tags: [] },
        handler: (_, h) => h.response('x').header('surrogate-key', 'a own')
    });
    expect([await status(), await status(), await server.purge('own'), await status()]).to.equal([
        'fwd=uri-miss; stored',
        'hit',
        undefined,
        'fwd=uri-miss; stored'
    ]);
});

it('drops a URL after a write whose client has left', async () => {
    const { server, send, status } = await storeServer();
    route(server, '/', {}, ({ raw }) => raw.res.destroy() && settle().then(() => 'saved'), { method: 'PUT' });
    await send();

    const finished = server.events.once('response');
    await send({}, { method: 'PUT' }).catch(() => undefined);
    await finished;
    expect(await status()).to.equal('fwd=uri-miss; stored');
});

it('is not led by a request whose client left while it waited', async () => {
    const { server, doc, send, status } = await storeServer();
    const requests = [];
    server.ext('onRequest', (request, h) => requests.push(request) && h.continue);
    await send();
    await server.purge('doc');

    doc.during = () =>
        settle()
            .then(() =>
                requests
                    .slice(1)
                    .reverse()
                    .forEach(({ raw }) => raw.res.destroy())
            )
            .then(settle);
    await together(2, () => send().catch(() => undefined));
    await settle();
    doc.during = undefined;

    expect(
        await Promise.race([status(), new Promise((resolve) => setTimeout(resolve, 5000, 'still waiting').unref())])
    ).to.equal('fwd=uri-miss; stored');
});

it('stops queueing where waiting cannot help: the store is full, or the entry only covers errors', async () => {
    for (const options of [{ options: { store: { maxBytes: 2000 } } }, { policy: { maxAge: 0, staleIfError: 600 } }]) {
        const { doc, send } = await storeServer(options);
        await send();

        // Each handler ends only once all five have begun.
        let allBegun;
        const gate = new Promise((resolve) => (allBegun = resolve));
        doc.during = () =>
            doc.calls === 6
                ? allBegun()
                : Promise.race([gate, new Promise((_, reject) => setTimeout(reject, 5000, Boom.teapot()).unref())]);
        expect((await together(5, () => send())).map((res) => res.statusCode)).to.equal(Array(5).fill(200));
    }
});

it('keeps a stale response when its refresh is turned away, and forgets one that the handler has since denied', async () => {
    const { server, doc, send } = await storeServer({ policy: STALE });
    server.ext('onRequest', ({ headers }, h) =>
        headers['if-none-match'] ? h.continue : h.redirect('https://app.example').takeover()
    );
    const visit = async () => (await send({ 'if-none-match': '"only a visitor has this"' })).statusCode;
    await visit();

    travel(90_000);
    await visit().then(settle);
    travel(60_000);

    const statuses = [];
    for (const error of [Boom.badGateway, Boom.notFound, Boom.badGateway]) {
        doc.during = () => Promise.reject(error());
        statuses.push(await visit());
    }

    expect(statuses).to.equal([200, 404, 502]);
});

it("waits no more than twice for responses that turn out not to be the caller's", async () => {
    const { doc, send } = await storeServer({ handler: (_, h) => h.response('x').vary(`x-${doc.calls}`) });
    doc.during = settle;

    const headers = (index) =>
        Object.fromEntries([1, 2, 3].map((name) => [`x-${name}`, name === 1 && index > 0 ? 'same' : `${index}`]));
    expect((await together(4, (index) => send(headers(index)))).map((res) => res.statusCode)).to.equal([
        200, 200, 200, 200
    ]);
    expect(doc.calls).to.equal(4);
});

it('covers nothing when the store cannot say whether the stale response was purged', async () => {
    const { engine } = BACKENDS['in a hapi cache']();
    const { doc, send } = await storeServer({ engine, policy: { staleIfError: 600 } });
    await send();
    travel(90_000);
    doc.during = () => Object.assign(engine, OUTAGES.hung) && JSON.parse('{');
    expect((await send()).statusCode).to.equal(500);
});

it('waits for the handler where an anonymous visitor would get another response', async () => {
    for (const name of ['cookie', 'authorization']) {
        const { doc, send } = await storeServer({ policy: { ...STALE, vary: name } });
        await send({ [name]: 'a=1' });
        travel(90_000);
        doc.version = 2;

        const res = await send({ [name]: 'a=1' });
        expect([res.payload, statusOf(res)]).to.equal(['{"version":2}', 'fwd=stale; stored']);
    }
});

it('keeps a stale response through a refresh that fails, and drops it after one that finds it gone', async () => {
    for (const [outcome, status] of [
        [() => Promise.reject(Boom.badGateway()), 200],
        [({ raw }) => raw.res.destroy() && settle(), 200],
        [() => Promise.reject(Boom.notFound()), 404]
    ]) {
        const { doc, send } = await storeServer({ policy: STALE });
        await send();
        travel(90_000);
        doc.during = outcome;

        await send();
        await settle();
        expect((await send()).statusCode).to.equal(status);
    }
});

it('covers a 5xx with a stale response, unless it is too old or has been purged', async () => {
    const fail = () => JSON.parse('{');
    const failures = {
        handler: [{}, (doc) => (doc.during = fail)],
        status: [{ handler: (_, h, entity) => h.response(entity).code(entity.version === 1 ? 200 : 503) }],
        template: [{ template: 'page' }],
        view: [{ handler: (_, h, entity) => h.view('page', { entity }) }]
    };

    for (const [name, [options, start]] of Object.entries(failures)) {
        const { server, doc, send } = await storeServer({
            policy: { staleIfError: 600 },
            files: { 'page.hbs': '{{check entity.version}}' },
            viewOptions: { errors: 'error', helpers: { check: (n) => (n === 1 ? 'ok' : fail()) } },
            ...options
        });
        const good = await send(HTML);
        travel(90_000);
        doc.version = 2;
        start?.(doc);

        const res = await send(HTML);
        expect([res.statusCode, res.payload, res.headers.age, res.headers.etag], name).to.equal([
            200,
            good.payload,
            '90',
            good.headers.etag
        ]);
        expect(statusOf(res), name).to.match(/^fwd=stale; fwd-status=50\d; detail=stale-if-error$/);
        expect(
            server.app.logs.some(({ tags }) => tags.includes('ironbound')),
            name
        ).to.equal(name !== 'status');

        doc.during = () => server.purge('doc').then(() => start && fail());
        expect((await send(HTML)).statusCode, name).to.be.at.least(500);
    }

    const unseen = await storeServer({ handler: (_, h) => h.view('page'), viewOptions: { context: fail } });
    expect((await unseen.send()).statusCode).to.equal(500);

    const { doc, send } = await storeServer({ policy: { staleIfError: 600 } });
    await send();
    travel(90_000);
    doc.during = () => Promise.reject(Boom.notFound());
    expect((await send()).statusCode).to.equal(404);
    travel(600_000);
    doc.during = fail;
    expect((await send()).statusCode).to.equal(500);
});

const OUTAGES = {
    down: { isReady: () => false },
    hung: { get: () => new Promise(() => {}), drop: () => new Promise(() => {}) },
    full: { set: () => Promise.reject(new Error('OOM')) }
};

for (const [name, fault] of Object.entries(OUTAGES)) {
    it(`lets the handler answer, with a log, while the store is ${name}`, async () => {
        const { engine } = BACKENDS['in a hapi cache']();
        const told = [];
        const { server, send, status } = await storeServer({
            engine,
            options: { store: { cache: 'shared' }, onPurge: (tags) => told.push(tags) }
        });
        route(server, '/', {}, () => 'saved', { method: 'POST' });
        Object.assign(engine, fault);

        const res = await send();
        expect([res.payload, statusOf(res), (await send({}, { method: 'POST' })).payload]).to.equal([
            '{"version":1}',
            'fwd=bypass; detail=store-unavailable',
            'saved'
        ]);
        expect(reasons(server)[0]).to.startWith('The response store: ');

        await (name === 'full'
            ? server.purge('doc')
            : expectCode(() => server.purge('doc'), 'STORE_UNAVAILABLE', 'The response store is unavailable'));
        expect(told).to.equal([['doc']]);

        Object.keys(fault).forEach((method) => delete engine[method]);

        // The purge could only delete in the full store, so the server has no mark from before the next request.
        expect(name === 'full' && (await status())).to.equal(name === 'full' && 'fwd=uri-miss; detail=purged');
        expect([await status(), await status()]).to.equal(['fwd=uri-miss; stored', 'hit']);
    });
}

it('takes any lost or unreadable record for a miss', async () => {
    const { engine } = BACKENDS['in a hapi cache']();
    const { doc, send } = await storeServer({ engine });
    const damages = [
        (key) => engine.drop(key),
        (key) => engine.set(key, { v: 1, status: 'junk' }, DAY),
        ({ id }) => (engine.cache.get('ironbound-responses').get(id).item = '{')
    ];
    await send();

    for (const kind of ['tag', 'path', 'prefix', 'vary', 'response']) {
        for (const damage of damages) {
            damage({
                segment: 'ironbound-responses',
                id: [...engine.cache.get('ironbound-responses').keys()].find((id) => id.startsWith(kind))
            });
            ++doc.version;

            // A server that holds no copy of its own.
            const other = await storeServer({ engine, doc });
            expect([(await other.send()).payload, await other.status()], kind).to.equal([
                `{"version":${doc.version}}`,
                'hit'
            ]);
        }
    }
});

it('awaits onPurge with the tags as they are sent, and refuses what is no tag', async () => {
    const told = [];
    const { server } = await storeServer({
        options: {
            onPurge: (tags) =>
                settle().then(() => (tags[0] === 'fail' ? Promise.reject(new Error('CDN down')) : told.push(tags)))
        }
    });

    await server.purge(['a b', 'c', 'c']);
    await server.purge([]);
    expect(told).to.equal([['a%20b', 'c']]);
    await expect(server.purge('fail')).to.reject('CDN down');

    for (const tags of [undefined, '', [1]]) {
        await expectCode(() => server.purge(tags), 'INVALID_OPTION', 'server.purge() takes a tag or a list of tags');
    }
});
