'use strict';

// Sessions in two processes that share a real Redis.

const { once } = require('node:events');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { send, startCluster } = require('../support/http');
const { Programs, until } = require('../support/programs');

const { afterEach, describe, it } = (exports.lab = Lab.script());

const programs = new Programs();
afterEach(() => programs.stop());

const JSON_ONLY = { accept: 'application/json' };

const OUTAGES = {
    killed: {
        async begin({ child }) {
            child.kill('SIGKILL');
            await once(child, 'exit');
        },
        end: ({ port }) => programs.redis(port)
    },
    hung: {
        begin: ({ child }) => child.kill('SIGSTOP'),
        end: ({ child }) => child.kill('SIGCONT')
    }
};

async function dashboardStatus(app, cookie) {
    const res = await send(app, '/dashboard', { ...JSON_ONLY, cookie });
    return res.status;
}

function untilSignedIn(app, path, cookie) {
    const isSignedIn = async () => (await send(app, path, { ...JSON_ONLY, cookie })).status === 200;
    return until(isSignedIn, () => 'the session to work again');
}

describe('revocation', () => {
    it('holds a logout from one process on the other', async () => {
        const { apps, login } = await startCluster(programs);
        const laptop = await login('ada');
        const phone = await login('ada');
        expect(await dashboardStatus(apps[1], laptop)).to.equal(200);

        await send(apps[0], '/logout', { cookie: laptop }, 'POST');

        expect(await dashboardStatus(apps[1], laptop)).to.equal(401);
        expect(await dashboardStatus(apps[1], phone)).to.equal(200);
    });

    it("holds a logout from all of a user's devices on the other process", async () => {
        const { apps, login } = await startCluster(programs);
        const laptop = await login('ada');
        const phone = await login('ada');
        const otherUser = await login('bob');

        await send(apps[1], '/logout-everywhere', { cookie: laptop }, 'POST');
        const newLogin = await login('ada');

        expect(await dashboardStatus(apps[0], phone)).to.equal(401);
        expect(await dashboardStatus(apps[0], otherUser)).to.equal(200);
        expect(await dashboardStatus(apps[1], newLogin)).to.equal(200);
    });

    for (const [name, outage] of Object.entries(OUTAGES)) {
        it(`answers 503 only for as long as Redis is ${name}`, async (flags) => {
            const { apps, redis, login } = await startCluster(programs);
            const cookie = await login('ada');
            const ended = await login('bob');
            const leaving = await login('eve');
            await send(apps[0], '/logout', { cookie: ended }, 'POST');

            await outage.begin(redis);
            const started = performance.now();
            const responses = await Promise.all(
                apps.flatMap((app) => [
                    send(app, '/dashboard', { cookie }),
                    send(app, '/dashboard', { cookie: ended }),
                    send(app, '/logout', { cookie: leaving }, 'POST')
                ])
            );
            flags.note(`answered in ${Math.round(performance.now() - started)} ms\n`);
            const homePage = await send(apps[0], '/', { cookie });

            for (const [index, res] of responses.entries()) {
                expect(res.status, `request ${index}`).to.equal(503);
                expect(res.cookie, `request ${index}`).to.be.undefined();
            }

            expect(homePage.body).to.contain('Welcome.');

            await outage.end(redis);

            for (const app of apps) {
                await untilSignedIn(app, '/dashboard', cookie);
                expect(await dashboardStatus(app, ended)).to.equal(401);
            }
        });
    }

    it('keeps its memory level under steady load while Redis hangs', async (flags) => {
        const CLIENTS = 20;
        const { apps, redis, login } = await startCluster(programs);
        const [app] = apps;
        const cookie = await login('ada');

        async function visit(times) {
            for (let sent = 0; sent < times; ++sent) {
                expect(await dashboardStatus(app, cookie)).to.equal(503);

                const homePage = await send(app, '/', JSON_ONLY);
                expect(homePage.status).to.equal(200);
            }
        }

        async function heapAfter(visits) {
            await Promise.all(Array.from({ length: CLIENTS }, () => visit(visits / CLIENTS)));
            const res = await send(app, '/test/heap');
            return Number(res.body);
        }

        OUTAGES.hung.begin(redis);
        const warm = await heapAfter(3000);
        const later = await heapAfter(6000);

        flags.note(`${Math.round((later - warm) / 1024)} KB more after 12,000 further requests\n`);
        expect(later - warm).to.be.below(1024 * 1024);
    });
});

describe('storage', () => {
    const ME = '/test/stored/me';

    async function startSignedIn() {
        const cluster = await startCluster(programs, { WITH_STORAGE: '1' });
        const { cookie } = await send(cluster.apps[0], '/test/stored/login?step=1');
        return { ...cluster, cookie };
    }

    it("shows one process the other's update", async () => {
        const { apps, cookie } = await startSignedIn();

        await send(apps[1], '/test/stored/update?step=2', { cookie });

        const res = await send(apps[0], ME, { cookie });
        expect(JSON.parse(res.body)).to.include({ step: '2' });
    });

    for (const [name, outage] of Object.entries(OUTAGES)) {
        it(`keeps a session through a Redis that is ${name}`, async () => {
            const { apps, redis, cookie } = await startSignedIn();

            await outage.begin(redis);
            const [first, second, logoutWithoutSession, login] = await Promise.all([
                send(apps[0], ME, { cookie }),
                send(apps[1], ME, { cookie }),
                send(apps[0], '/test/stored/logout', { cookie: 'other=1' }),
                send(apps[1], '/test/stored/login')
            ]);

            expect(first.status).to.equal(503);
            expect(second.status).to.equal(503);
            expect(logoutWithoutSession.status).to.equal(200);
            expect(login.status).to.equal(503);

            await outage.end(redis);
            await untilSignedIn(apps[0], ME, cookie);
            await untilSignedIn(apps[1], ME, cookie);
            await send(apps[0], '/test/stored/logout', { cookie });

            const afterLogout = await send(apps[1], ME, { cookie });
            expect(afterLogout.status).to.equal(401);
        });
    }
});
