'use strict';

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const {
    cookieOf,
    get,
    HOUR,
    login,
    route,
    script,
    sessionServer,
    statusWith,
    travel
} = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

describe('the session in a Cookie header', () => {
    // <ok> stands for the value of a live session's cookie.
    const headers = [
        'prefs={"a": 1}; sid=<ok>',
        'flag; sid=<ok>',
        'sid=<ok>; flag',
        'sid=junk; sid=<ok>',
        'sid=<ok>; sid=junk',
        '=x;; a b=c; sid = <ok> ;',
        '$Version="1"; sid="<ok>"; $Path="/"',
        'constructor=1; __proto__=2; sid=<ok>',
        'a="; b="x; c=y"; sid=<ok>',
        `${'sid=x; '.repeat(7)}sid=<ok>`
    ];

    for (const header of headers) {
        it(`is found in ${header}`, async () => {
            const server = await sessionServer();
            const cookie = await login(server);
            const value = cookie.slice('sid='.length);

            const res = await get(server, '/me', { cookie: header.replace('<ok>', value) });

            expect(res.statusCode).to.equal(200);
            expect(res.result).to.equal({ login: 'ada' });
            expect(cookieOf(res)).to.be.undefined();
        });
    }

    it('is not looked for beyond eight values of one name', async () => {
        const server = await sessionServer();
        const cookie = await login(server);

        const status = await statusWith(server, 'sid=x; '.repeat(8) + cookie);

        expect(status).to.equal(401);
    });

    it('is found after an expired one', async () => {
        const server = await sessionServer({ maxAge: '1h' });
        const expired = await login(server, { login: 'old' });
        travel(2 * HOUR);
        const live = await login(server);

        const res = await get(server, '/me', { cookie: `${expired}; ${live}` });

        expect(res.result).to.equal({ login: 'ada' });
    });

    it("is found whatever the server's cookie encoding", async () => {
        const server = await sessionServer({}, { state: { encoding: 'base64json' } });

        const cookie = await login(server);

        expect(await statusWith(server, cookie)).to.equal(200);
    });
});

describe("the application's cookies", () => {
    const header = 'flag; strict=1; loose=a b; other=2; odd=a b; sid=x';

    async function setUp() {
        const server = await sessionServer();
        server.state('strict', {});
        server.state('loose', { strictHeader: false });
        route(server, '/state', {}, ({ state, headers }) => ({ state, header: headers.cookie }));
        return server;
    }

    it('are parsed by their own rules', async () => {
        const server = await setUp();

        const res = await get(server, '/state', { cookie: header });

        expect(res.result.state).to.equal({ strict: '1', loose: 'a b', other: '2' });
    });

    it('stay in the header as they came', async () => {
        const server = await setUp();

        const res = await get(server, '/state', { cookie: header });

        expect(res.result.header).to.equal(header);
    });

    it('are refused when they break their own rules', async () => {
        const server = await setUp();

        const res = await get(server, '/state', { cookie: 'strict=a b' });

        expect(res.statusCode).to.equal(400);
    });

    it('may be odd on a server that accepts odd cookies', async () => {
        const server = await sessionServer({}, { state: { strictHeader: false } });
        route(server, '/state', {}, ({ state }) => state);

        const res = await get(server, '/state', { cookie: 'odd=a b' });

        expect(res.result).to.equal({ odd: 'a b' });
    });
});
