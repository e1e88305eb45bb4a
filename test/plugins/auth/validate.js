'use strict';

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const {
    cookieOf,
    get,
    lastError,
    login,
    MINUTE,
    reasons,
    script,
    sessionServer,
    statusWith,
    travel
} = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

it('runs validate on every request, and uses its credentials', async () => {
    const users = { ada: { name: 'Ada' } };
    const server = await sessionServer({
        validate: async (_, { login: id }) => ({ isValid: id in users, credentials: users[id] })
    });
    const cookie = await login(server);
    expect((await get(server, '/me', { cookie })).result).to.equal({ name: 'Ada' });

    delete users.ada;
    const res = await get(server, '/me', { cookie });
    expect([res.statusCode, cookieOf(res)]).to.equal([401, 'sid=']);
    expect(reasons(server)).to.equal(['Cookie sid: validate refused it']);
});

for (const [status, error] of [
    [500, () => new Error('database down')],
    [503, Boom.serverUnavailable],
    [403, Boom.forbidden]
]) {
    it(`answers ${status} from validate in every mode, and keeps the cookie`, async () => {
        const server = await sessionServer({
            redirectTo: '/login',
            idleTimeout: '1h',
            validate: () => Promise.reject(error())
        });
        const cookie = await login(server);
        travel(30 * MINUTE);

        for (const url of ['/me', '/maybe']) {
            const res = await get(server, url, { cookie });
            expect([res.statusCode, cookieOf(res)]).to.equal([status, undefined]);
        }
    });
}

it('treats a 401 from validate as anonymous on a try route', async () => {
    const server = await sessionServer({ validate: () => Promise.reject(Boom.unauthorized('Locked')) });
    expect((await get(server, '/maybe', { cookie: await login(server) })).result).to.equal({ in: false });
});

it('lets nobody in when validate returns something else', async () => {
    for (const result of [undefined, true, { isValid: 'no' }]) {
        const server = await sessionServer({ validate: () => result });
        expect(await statusWith(server, await login(server))).to.equal(500);
        expect(lastError(server).code).to.equal('IRONBOUND_INVALID_RESULT');
    }
});

it('keeps an update made in validate only if the session is accepted', async () => {
    const validate = async (request, data) => {
        await request.session().update({ ...data, visits: data.visits + 1 });
        return { isValid: data.visits < 1 };
    };

    const server = await sessionServer({ validate, idleTimeout: '1h' });
    const cookie = await login(server, { visits: 0 });
    travel(30 * MINUTE);

    const updated = cookieOf(await get(server, '/me', { cookie }));
    expect(cookieOf(await get(server, '/me', { cookie: updated }))).to.equal('sid=');
});

it('does not renew a session that validate logged out', async () => {
    const server = await sessionServer({
        idleTimeout: '1h',
        validate: (request) =>
            request
                .session()
                .logout()
                .then(() => ({ isValid: true }))
    });
    const cookie = await login(server);
    travel(30 * MINUTE);
    expect(cookieOf(await get(server, '/me', { cookie }))).to.equal('sid=');
});

it('does not seal what validate did to its copy of the data', async () => {
    const validate = (_, data) => ({ isValid: ++data.count > 0 });
    const server = await sessionServer({ validate, idleTimeout: '1h' });
    const cookie = await login(server, { count: 0 });
    travel(30 * MINUTE);

    const renewed = cookieOf(await get(server, '/me', { cookie }));
    expect((await get(server, '/me', { cookie: renewed })).result).to.equal({ count: 1 });
});

it('shows a read that runs beside validate only what validate then accepts', async () => {
    let second;
    let beside;
    const validate = async () => {
        beside();
        await new Promise(setImmediate);
        return { isValid: false };
    };

    const server = await sessionServer({ validate });
    server.route({
        method: 'GET',
        path: '/',
        handler: async (request) => {
            second = new Promise((resolve) => (beside = resolve)).then(() => request.session().read());
            return [await request.session().read(), await second];
        }
    });

    expect((await get(server, '/', { cookie: await login(server) })).result).to.equal([null, null]);
});
