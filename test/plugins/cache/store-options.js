'use strict';

// `store.key`, `store.ignore`, what the key holds without them, and the warning that leads to them.

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Crumb = require('@hapi/crumb');
const Lab = require('@hapi/lab');
const Yar = require('@hapi/yar');

const { send } = require('../../support/http');
const {
    cookieOf,
    expectCode,
    HTML,
    JSON_ONLY,
    lastError,
    login,
    PASSWORD,
    route,
    script,
    varyOf
} = require('../../support/server');
const { statusOf, storeServer } = require('../../support/store');

const { it } = (exports.lab = script(Lab.script()));

const TRY = { auth: { strategy: 'session', mode: 'try' } };
const NEIGHBOURS = [{ plugin: Yar, options: { cookieOptions: { password: PASSWORD } } }, Crumb];
const withStore = (store, options) => storeServer({ ...options, policy: { ...options?.policy, store } });

/** For each request in turn, 1 for a hit and 0 otherwise. A string is a URL. */
async function hitsOf({ status }, requests) {
    let hits = '';
    for (const request of requests) {
        hits += Number(
            (await (typeof request === 'string' ? status({}, { url: request }) : status(request))) === 'hit'
        );
    }

    return hits;
}

it('joins the result of the key function to the key, after every onPreHandler extension', async () => {
    const site = await withStore({ key: async ({ app }) => app.tenant });
    await site.server.initialize();
    site.server.ext(
        'onPreHandler',
        ({ app, headers }, h) => Object.assign(app, { tenant: headers['x-tenant'] }) && h.continue
    );
    expect(
        await hitsOf(
            site,
            ['a', 'b', '', 'a', 'b', ''].map((tenant) => ({ 'x-tenant': tenant }))
        )
    ).to.equal('000111');
});

it('answers a coded 500 for a key function that fails or gives no string, and runs no handler', async () => {
    for (const key of [
        () => undefined,
        () => 5,
        async () => null,
        () => JSON.parse('{'),
        () => Promise.reject(Boom.notFound())
    ]) {
        const { server, doc, send } = await withStore(
            { key },
            { routeOptions: { pre: [{ method: () => 1, failAction: 'ignore' }] } }
        );
        expect([(await send()).statusCode, lastError(server).code, doc.calls]).to.equal([
            500,
            'IRONBOUND_INVALID_RESULT',
            0
        ]);
    }
});

it('answers a request with an ignored parameter from the store, and keeps only the response to the URL without it', async () => {
    const site = await withStore({ ignore: { query: ['utm_*', 'my id'] } }, { handler: ({ query }) => query });
    expect(await site.status({}, { url: '/?utm_source=a' })).to.equal('fwd=uri-miss; detail=ignored-query');
    expect(await hitsOf(site, ['/?utm_source=a', '/', '/?utm_source=a&utm%5Fx', '/?my+id=1', '/?utm=1'])).to.equal(
        '11110'
    );
    expect(await hitsOf(site, ['/?a=1&b=2&a=3', '/?b=2&utm_x=1&a=1&a=3', '/?a=3&a=1&b=2'])).to.equal('010');
    expect(await hitsOf(await withStore(true), ['/?a=1&b=2', '/?b=2&a=1'])).to.equal('00');
});

it('keeps a page without the ignored cookies that extensions hand out, and changes no header for other caches', async () => {
    const options = { before: NEIGHBOURS, template: 'page', viewOptions: { asView: true, context: () => ({}) } };
    const { send } = await withStore({ ignore: { cookies: ['session', 'cr*'] } }, options);

    const [first, second] = [await send(), await send()];
    const returning = await send({ cookie: first.headers['set-cookie'].map((line) => line.split(';')[0]).join('; ') });
    expect([first, second, returning].map(statusOf)).to.equal(['fwd=uri-miss; stored', 'hit', 'hit']);
    expect([second.headers['set-cookie'].length, cookieOf(second) === cookieOf(first), cookieOf(returning)]).to.equal([
        2,
        false,
        undefined
    ]);
    expect([first, second, returning].map((res) => [res.headers['cache-control'], varyOf(res)])).to.equal(
        Array(3).fill(['private, max-age=60', ['accept', 'cookie']])
    );
});

it("keeps no page that shows an ignored cookie, handed out or carried, in its text, a fragment's path or a header", async () => {
    const sites = [
        { template: 'page', files: { 'page.hbs': '<input value="{{crumb}}">' }, viewOptions: { asView: true } },
        {
            template: 'page',
            files: { 'page.hbs': '{{fragment entity.path}}' },
            handler: ({ plugins }) => ({ path: `/form?token=${plugins.crumb}` })
        },
        { handler: ({ plugins }, h) => h.response('x').header('x-token', plugins.crumb) }
    ];

    for (const options of sites) {
        const { status } = await withStore({ ignore: { cookies: ['crumb'] } }, { before: [Crumb], ...options });
        expect([await status(), await status({ cookie: 'crumb=my-token=' })]).to.equal(
            Array(2).fill('fwd=uri-miss; detail=shows-cookie')
        );
    }

    const coded = await withStore(
        { ignore: { cookies: ['name', 'seen'] } },
        { handler: ({ state }) => `1 ${state.name}` }
    );
    coded.server.state('name', { encoding: 'base64' });
    expect([
        await coded.status({ cookie: `name=${Buffer.from('Lovelace').toString('base64')}` }),
        await coded.status({ cookie: 'seen=1' })
    ]).to.equal(['fwd=uri-miss; detail=shows-cookie', 'fwd=uri-miss; stored']);
});

it('keeps no page whose handler sets an ignored cookie, or whose extension sets another', async () => {
    const byHandler = await withStore(
        { ignore: { cookies: ['a'] } },
        { handler: (_, h) => h.response('x').state('a', 'b') }
    );
    const byExtension = await withStore({ ignore: { cookies: ['session'] } }, { before: NEIGHBOURS });
    expect([await byHandler.status(), await byExtension.status()]).to.equal(
        Array(2).fill('fwd=uri-miss; detail=set-cookie')
    );
});

it('counts the session cookie only where the page itself looked at the session, whatever is ignored', async () => {
    const store = { ignore: { cookies: ['*'] } };
    const looking = await withStore(store, { handler: async (request) => [(await request.session().read())?.data] });
    await looking.send();
    expect((await looking.send({ cookie: await login(looking.server) })).result).to.equal([{ login: 'ada' }]);

    const framed = await withStore(store, {
        template: 'page',
        files: { 'page.hbs': '{{fragment "/who"}}' },
        viewOptions: { context: () => ({}) }
    });
    framed.server.state('theme', {});
    route(framed.server, '/who', {}, ({ auth }) => auth.credentials?.login ?? 'nobody', TRY);
    await framed.send();

    const res = await framed.send({ cookie: await login(framed.server) });
    expect([res.payload, statusOf(res)]).to.equal(['ada', 'hit']);
});

it('leaves analytics cookies out of the key, unless the application declared Vary or defined them', async () => {
    const visitors = [{}, { cookie: '_ga=1; _ga_X1=2; _fbp=3' }, { cookie: 'other=1' }, { cookie: '_ga=2; other=1' }];
    expect(await hitsOf(await withStore(true, { routeOptions: TRY }), visitors)).to.equal('0101');
    expect(await hitsOf(await withStore(true, { policy: { vary: 'Cookie' } }), visitors)).to.equal('0000');
    expect(
        await hitsOf(await withStore({ ignore: { cookies: ['_*'] } }, { policy: { vary: 'Cookie' } }), visitors)
    ).to.equal('0101');

    const defining = await withStore(true);
    defining.server.state('_ga', {});
    expect(await hitsOf(defining, visitors)).to.equal('0010');
});

it('takes ignored headers out of the key, but never Cookie or Authorization', async () => {
    const visitors = [
        {},
        { 'accept-language': 'de' },
        { 'x-a': '1' },
        { 'x-forwarded-host': 'b.example' },
        { host: 'b.example' },
        { cookie: 'a=1' },
        { authorization: 't' }
    ];
    const policy = { vary: ['X-A', 'Cookie', 'Authorization'] };
    expect(
        await hitsOf(await withStore({ ignore: { headers: ['Accept-Language', 'X-*'] } }, { policy }), visitors)
    ).to.equal('0111000');
    expect(await hitsOf(await withStore({ ignore: { headers: ['*'] } }, { policy }), visitors)).to.equal('0111100');
});

it('keys on the format and on whole or part, unless the application itself varies on Accept', async () => {
    const visitors = [
        HTML,
        { accept: 'text/html,*/*;q=0.8' },
        {},
        JSON_ONLY,
        { accept: 'application/ld+json' },
        { 'hx-request': 'true' },
        { 'turbo-frame': 'a' },
        { 'hx-request': 'true', 'hx-boosted': 'true' }
    ];
    expect(await hitsOf(await withStore(true, { template: { name: 'page', partial: true } }), visitors)).to.equal(
        '01101011'
    );
    expect(
        await hitsOf(
            await withStore(true, { handler: (_, h) => h.response({}).template('page') }),
            visitors.slice(0, 5)
        )
    ).to.equal('01101');
    expect(
        await hitsOf(await withStore(true, { template: 'page', policy: { vary: 'Accept' } }), visitors.slice(0, 5))
    ).to.equal('00000');
});

it('gives a browser a hit once server.inject() has warmed the page', async () => {
    const { server } = await withStore(true, { template: 'page', routeOptions: TRY });
    await server.inject({ url: 'https://app.example/', headers: { 'accept-language': 'de' } });
    await server.start();

    const browser = {
        host: 'app.example',
        accept: 'text/html,*/*;q=0.8',
        'accept-language': 'de,en;q=0.5',
        'accept-encoding': 'gzip',
        cookie: '_ga=1'
    };
    expect([
        statusOf(await send(server.info, '/', browser)),
        statusOf(await send(server.info, '/', { ...browser, host: 'app.example:443' }))
    ]).to.equal(['hit', 'fwd=uri-miss; stored']);
});

it('stops start-up for a store option that is wrong', async () => {
    const mistakes = [
        ['yes', /"store" must be true, false, or an object/],
        [{ key: 'a' }, /"store.key" must be of type function/],
        [{ keys: String }, /the options are: key, ignore/],
        [{ ignore: ['a'] }, /"store.ignore" must be an object with lists/],
        [{ ignore: { query: 'a' } }, /must be an array/],
        [{ ignore: { query: ['*a'] } }, /at most at its end/],
        [{ ignore: { cookies: ['a b'] } }, /without spaces/],
        [{ ignore: { headers: ['COOKIE'] } }, /cannot be Cookie or Authorization/],
        [{ ignore: { headers: ['Authorization'] } }, /cannot be Cookie or Authorization/],
        [{ ignore: { cookies: ['sid'] } }, /cannot name the auth plugin's cookie sid;/],
        [{ ignore: { cookies: ['sid.flash'] } }, /cookie sid.flash;/]
    ];

    for (const [store, message] of mistakes) {
        const err = await expectCode(
            async () => (await withStore(store)).server.initialize(),
            'INVALID_OPTION',
            message
        );
        expect(err.message).to.startWith('Route GET /: ');
    }
});

it('warns once of a route whose responses keep being refused, with the cause and the cure', async () => {
    const warningsOf = async (options, headersOf = () => ({})) => {
        const { server, send } = await storeServer(options);
        const warnings = [];
        server.events.on({ name: 'log', filter: 'warning' }, ({ data }) => warnings.push(data));
        for (let count = 0; count < 30; ++count) {
            await send(await headersOf(count, server));
        }

        return warnings;
    };

    expect(await warningsOf({ before: NEIGHBOURS }, () => ({ cookie: 'crumb=secret' }))).to.equal([
        [
            'Route GET /: the store keeps refusing (cookie). Requests carry a cookie that the application defined.',
            'If the response does not depend on a cookie, name it in "store.ignore.cookies". The application defines: session, crumb.'
        ].join(' ')
    ]);

    expect(await warningsOf({ handler: (_, h) => h.response('x').state('a', 'b') })).to.match(
        /\(set-cookie\).*defines: none\.$/
    );
    expect(await warningsOf({ routeOptions: TRY }, async (_, server) => ({ cookie: await login(server) }))).to.match(
        /\(signed-in\).*fragment/
    );
    expect(
        await warningsOf({ routeOptions: TRY }, async (count, server) =>
            count % 2 ? { cookie: await login(server) } : {}
        )
    ).to.equal([]);
    expect(await warningsOf({ handler: () => Boom.notFound() })).to.equal([]);
});
