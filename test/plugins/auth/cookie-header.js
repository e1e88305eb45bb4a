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

const { it } = (exports.lab = script(Lab.script()));

const HEADERS = [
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

for (const header of HEADERS) {
    it(`finds the session in ${header}`, async () => {
        const server = await sessionServer();
        const res = await get(server, '/me', { cookie: header.replace('<ok>', (await login(server)).slice(4)) });
        expect([res.statusCode, res.result, cookieOf(res)]).to.equal([200, { login: 'ada' }, undefined]);
    });
}

it('tries at most eight values of one name', async () => {
    const server = await sessionServer();
    expect(await statusWith(server, 'sid=x; '.repeat(8) + (await login(server)))).to.equal(401);
});

it('goes on to a live cookie after an expired one', async () => {
    const server = await sessionServer({ maxAge: '1h' });
    const expired = await login(server, { login: 'old' });
    travel(2 * HOUR);
    expect((await get(server, '/me', { cookie: `${expired}; ${await login(server)}` })).result).to.equal({
        login: 'ada'
    });
});

it("leaves the application's cookies their own rules, and the header as it came", async () => {
    const server = await sessionServer();
    server.state('strict', {});
    server.state('loose', { strictHeader: false });
    route(server, '/state', {}, ({ state, headers }) => ({ state, header: headers.cookie }));

    const header = 'flag; strict=1; loose=a b; other=2; odd=a b; sid=x';
    expect((await get(server, '/state', { cookie: header })).result).to.equal({
        state: { strict: '1', loose: 'a b', other: '2' },
        header
    });
    expect((await get(server, '/state', { cookie: 'strict=a b' })).statusCode).to.equal(400);
});

it("keeps odd cookies on a server that accepts them, and ignores the server's cookie encoding", async () => {
    const server = await sessionServer({}, { state: { strictHeader: false } });
    route(server, '/state', {}, ({ state }) => state);
    expect((await get(server, '/state', { cookie: 'odd=a b' })).result).to.equal({ odd: 'a b' });

    const encoding = await sessionServer({}, { state: { encoding: 'base64json' } });
    expect(await statusWith(encoding, await login(encoding))).to.equal(200);
});
