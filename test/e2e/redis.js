'use strict';

const { once } = require('node:events');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { send, startCluster } = require('../support/http');
const { Programs, until } = require('../support/programs');

const { it, afterEach } = (exports.lab = Lab.script());

const programs = new Programs();
afterEach(() => programs.stop());

const status = async (app, cookie) => (await send(app, '/dashboard', { cookie, accept: 'application/json' })).status;

it('holds a logout from one process on the other', async () => {
    const {
        apps: [a, b],
        login
    } = await startCluster(programs);
    const [first, second, third, other] = [
        await login('ada'),
        await login('ada'),
        await login('ada'),
        await login('bob')
    ];
    expect(await status(b, first)).to.equal(200);

    await send(a, '/logout', { cookie: first }, 'POST');
    expect([await status(b, first), await status(b, second)]).to.equal([401, 200]);

    await send(b, '/logout-everywhere', { cookie: second }, 'POST');
    expect([await status(a, third), await status(a, other), await status(b, await login('ada'))]).to.equal([
        401, 200, 200
    ]);
});

const OUTAGES = {
    killed: [({ child }) => child.kill('SIGKILL') && once(child, 'exit'), ({ port }) => programs.redis(port)],
    hung: [({ child }) => child.kill('SIGSTOP'), ({ child }) => child.kill('SIGCONT')]
};

for (const [name, [begin, end]] of Object.entries(OUTAGES)) {
    it(`answers 503 while Redis is ${name}, and takes the same cookies afterwards`, async (flags) => {
        const { apps, redis, login } = await startCluster(programs);
        const [cookie, ended, leaving] = [await login('ada'), await login('bob'), await login('eve')];
        await send(apps[0], '/logout', { cookie: ended }, 'POST');

        await begin(redis);
        const started = performance.now();
        const responses = await Promise.all(
            apps.flatMap((app) => [
                send(app, '/dashboard', { cookie }),
                send(app, '/dashboard', { cookie: ended }),
                send(app, '/logout', { cookie: leaving }, 'POST')
            ])
        );

        flags.note(`answered in ${Math.round(performance.now() - started)} ms\n`);
        expect(responses.map((res) => [res.status, res.cookie])).to.equal(Array(6).fill([503, undefined]));
        expect((await send(apps[0], '/', { cookie })).body).to.contain('Welcome.');

        await end(redis);
        for (const app of apps) {
            await until(
                async () => (await status(app, cookie)) === 200,
                () => 'the session to work again'
            );
            expect(await status(app, ended)).to.equal(401);
        }
    });
}

for (const [name, [begin, end]] of Object.entries(OUTAGES)) {
    it(`shares stored sessions between two processes, and keeps them through a Redis that is ${name}`, async () => {
        const {
            apps: [a, b],
            redis
        } = await startCluster(programs, { WITH_STORAGE: '1' });
        const { cookie } = await send(a, '/test/stored/login?step=1');
        const me = (app) => send(app, '/test/stored/me', { cookie });

        await send(b, '/test/stored/update?step=2', { cookie });
        expect(JSON.parse((await me(a)).body)).to.include({ step: '2' });

        await begin(redis);
        const responses = await Promise.all([
            me(a),
            me(b),
            send(a, '/test/stored/logout', { cookie: 'other=1' }),
            send(b, '/test/stored/login')
        ]);
        expect(responses.map((res) => res.status)).to.equal([503, 503, 200, 503]);

        await end(redis);
        await until(
            async () => (await me(a)).status === 200 && (await me(b)).status === 200,
            () => 'the session to work again'
        );
        await send(a, '/test/stored/logout', { cookie });
        expect((await me(b)).status).to.equal(401);
    });
}

it('keeps its memory level under steady load while Redis hangs', async (flags) => {
    const {
        apps: [app],
        redis,
        login
    } = await startCluster(programs);
    const cookie = await login('ada');
    const heapAfter = async (count) => {
        await Promise.all(
            Array.from({ length: 20 }, async () => {
                for (let sent = 0; sent < count / 20; ++sent) {
                    expect([
                        await status(app, cookie),
                        (await send(app, '/', { accept: 'application/json' })).status
                    ]).to.equal([503, 200]);
                }
            })
        );

        return Number((await send(app, '/test/heap')).body);
    };

    redis.child.kill('SIGSTOP');
    const [first, second] = [await heapAfter(3000), await heapAfter(6000)];
    flags.note(`${Math.round((second - first) / 1024)} KB more after 12,000 further requests\n`);
    expect(second - first).to.be.below(1024 * 1024);
});
