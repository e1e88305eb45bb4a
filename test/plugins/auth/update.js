'use strict';

// update() with a function.

const { AsyncResource } = require('node:async_hooks');

const CatboxMemory = require('@hapi/catbox-memory');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const {
    cookieOf,
    DAY,
    get,
    lastError,
    login,
    post,
    reasons,
    route,
    script,
    sessionServer,
    travel
} = require('../../support/server');

const { afterEach, describe, it } = (exports.lab = script(Lab.script()));

/** How long one update may keep the others waiting, and how long an update waits in all. */
const TURN_LIMIT = 10_000;
const WAIT_LIMIT = 30_000;

const realTimers = { setTimeout, clearTimeout };
afterEach(() => Object.assign(globalThis, realTimers));

const tick = () => new Promise(setImmediate);

async function increment(data) {
    await tick();
    return { ...data, count: data.count + 1 };
}

/** Keeps the timers of the two limits from firing. Gives a function that fires those of one limit. */
function holdTimers() {
    const held = new Set();

    globalThis.setTimeout = (callback, ms, ...args) => {
        if (ms !== TURN_LIMIT && ms !== WAIT_LIMIT) {
            return realTimers.setTimeout(callback, ms, ...args);
        }

        const timer = { callback, ms };
        held.add(timer);
        return timer;
    };

    globalThis.clearTimeout = (timer) => {
        if (!held.delete(timer)) {
            realTimers.clearTimeout(timer);
        }
    };

    return async function expire(limit) {
        await tick();

        for (const timer of [...held]) {
            // An earlier callback may have cleared this timer.
            if (timer.ms === limit && held.delete(timer)) {
                timer.callback();
            }
        }
    };
}

/**
 * A server with storage, and a session whose count is 0. `run(work)` makes a request whose handler calls `work` with
 * the session, and answers `{ returned }`. `currentData()` gives what the next request finds in the session.
 */
async function setUp(options, engine = new CatboxMemory.Engine()) {
    const storage = { cache: 'shared' };
    const server = await sessionServer({ storage, ...options }, { cache: { name: 'shared', engine } });
    const cookie = await login(server, { login: 'ada', count: 0 });
    server.route({
        method: 'GET',
        path: '/run',
        options: { auth: 'session' },
        handler: async (request) => ({ returned: await request.app.work(request.session()) })
    });

    function run(work, withCookie = cookie) {
        return server.inject({ url: '/run', headers: { cookie: withCookie }, app: { work } });
    }

    async function currentData(withCookie = cookie) {
        const res = await get(server, '/me', { cookie: withCookie });
        return res.result;
    }

    return { server, engine, cookie, run, currentData };
}

/** Starts an update whose function hangs. Gives a function that lets it go on to `change`, and gives the response. */
async function startHangingUpdate(run, change) {
    let onCalled;
    let release;
    const called = new Promise((resolve) => (onCalled = resolve));
    const released = new Promise((resolve) => (release = resolve));

    async function hang(data) {
        onCalled();
        await released;
        return change(data);
    }

    const response = run((session) => session.update(hang));
    await called;

    return function finish() {
        release();
        return response;
    };
}

/** Starts an update, and returns once its handler has called update(). `response` is a promise. */
async function startWaitingUpdate(run, change) {
    let onHandler;
    const inHandler = new Promise((resolve) => (onHandler = resolve));

    const response = run((session) => {
        onHandler();
        return session.update(change);
    });
    await inHandler;

    return { response };
}

describe('concurrent updates', () => {
    it('each resolve to data that builds on the one before', async () => {
        const { run, currentData } = await setUp();
        const oneToThirty = Array.from({ length: 30 }, (_, index) => index + 1);

        const responses = await Promise.all(oneToThirty.map(() => run((session) => session.update(increment))));

        const counts = responses.map((res) => res.result.returned.count).sort((a, b) => a - b);
        expect(counts).to.equal(oneToThirty);
        expect(await currentData()).to.equal({ login: 'ada', count: 30 });
    });

    it('of one request all count without storage', async () => {
        const { run, currentData } = await setUp({ storage: undefined });

        const res = await run((session) => {
            return Promise.all([session.update({ count: 10 }), session.update(increment), session.update(increment)]);
        });

        const [ofPlainData, ofFirstIncrement, ofSecondIncrement] = res.result.returned;
        expect(ofPlainData).to.be.undefined();
        expect(ofFirstIncrement).to.equal({ count: 11 });
        expect(ofSecondIncrement).to.equal({ count: 12 });
        expect(await currentData(cookieOf(res))).to.equal({ count: 12 });
    });

    it('see what another server has written since their request arrived', async () => {
        const { engine, cookie, run } = await setUp();
        const other = await setUp({}, engine);

        const res = await run(async (session) => {
            await other.run((theirs) => theirs.update(increment), cookie);
            const updated = await session.update((data) => data);
            const read = await session.read();
            return { updated, read };
        });

        const { updated, read } = res.result.returned;
        expect(updated).to.equal({ login: 'ada', count: 1 });
        expect(read.data).to.equal({ login: 'ada', count: 1 });
    });

    it("both answer 200 when the other server's puts the old data back", async () => {
        const { engine, cookie, run, currentData } = await setUp();
        const other = await setUp({}, engine);
        let second;
        engine.set = async (...args) => {
            delete engine.set;
            engine.set(...args);
            second = await other.run((session) => session.update({ login: 'ada', count: 0 }), cookie);
        };

        const first = await run((session) => session.update(increment));

        expect(first.statusCode).to.equal(200);
        expect(second.statusCode).to.equal(200);
        expect(await currentData()).to.include({ count: 0 });
    });

    it('give the waiting one nothing of the user whom the session has passed to', async () => {
        const { run } = await setUp({ revocation: { cache: 'shared', subject: (data) => data.login } });
        const finish = await startHangingUpdate(run, () => ({ login: 'bob' }));
        const waiting = await startWaitingUpdate(run, (data) => data);

        const first = await finish();
        const second = await waiting.response;

        expect(first.statusCode).to.equal(200);
        expect(second.statusCode).to.equal(401);
    });
});

describe('an update that changes nothing', () => {
    const setUps = { 'with storage': {}, 'without storage': { storage: undefined } };

    for (const [name, options] of Object.entries(setUps)) {
        it(`writes nothing when its function's result has the same JSON, ${name}`, async () => {
            const { engine, run } = await setUp(options);
            engine.set = () => Promise.reject(new Error('no write is expected'));

            const res = await run((session) => session.update((data) => ({ ...data, left: undefined })));

            expect(res.result.returned).to.equal({ login: 'ada', count: 0 });
            expect(cookieOf(res)).to.be.undefined();
        });
    }

    it('still issues a cookie when it is given the data outright', async () => {
        const { run } = await setUp({ storage: undefined });

        const res = await run((session) => session.update({ login: 'ada', count: 0 }));

        expect(cookieOf(res)).to.startWith('sid=Fe26');
    });
});

describe('an update whose function fails', () => {
    const failures = {
        throws: {
            change: (data) => {
                ++data.count;
                throw new Error('failed');
            },
            code: undefined
        },
        'returns nothing': {
            change: (data) => {
                ++data.count;
            },
            code: 'IRONBOUND_INVALID_DATA'
        },
        'returns null': { change: () => null, code: 'IRONBOUND_INVALID_DATA' },
        'returns too much': { change: () => ({ text: 'x'.repeat(70_000) }), code: 'IRONBOUND_SESSION_TOO_LARGE' }
    };

    for (const [name, { change, code }] of Object.entries(failures)) {
        it(`answers 500 when it ${name}`, async () => {
            const { server, run } = await setUp();

            const res = await run((session) => session.update(change));

            expect(res.statusCode).to.equal(500);
            expect(lastError(server).code).to.equal(code);
        });

        it(`lets the next start at once from the old data when it ${name}`, async () => {
            const { run } = await setUp();
            holdTimers();
            await run((session) => session.update(change));

            const next = await run((session) => session.update(increment));

            expect(next.result.returned.count).to.equal(1);
        });
    }
});

describe('an update of a session that has ended', () => {
    it('does not call its function for a visitor', async () => {
        const { server } = await setUp();
        const calls = [];
        route(server, '/open', {}, (request) => request.session().update((data) => calls.push(data)));

        const res = await get(server, '/open');

        expect(res.statusCode).to.equal(401);
        expect(calls).to.equal([]);
    });

    it("does not call its function after another request's logout", async () => {
        const { server, cookie, run } = await setUp();
        const calls = [];

        const res = await run(async (session) => {
            await post(server, '/logout', { cookie });
            return session.update((data) => calls.push(data));
        });

        expect(res.statusCode).to.equal(401);
        expect(calls).to.equal([]);
    });

    it('does not undo a logout that its own function makes', async () => {
        const { run } = await setUp({ storage: undefined });

        const res = await run((session) => {
            return session.update(async (data) => {
                await session.logout();
                return increment(data);
            });
        });

        expect(res.statusCode).to.equal(401);
        expect(cookieOf(res)).to.equal('sid=');
    });

    it('writes nothing when the deadline passes while its function runs', async () => {
        const { engine, run } = await setUp();

        // A server whose clock is behind gave the record a longer life than the session has here.
        function prolongRecords() {
            const ids = [...engine.cache.get('ironbound').keys()];
            const records = new Map(ids.map((id) => [id, engine.get({ segment: 'ironbound', id })]));
            engine.get = ({ id }) => (records.has(id) ? { ...records.get(id), ttl: 2 * DAY } : null);
        }

        const res = await run((session) => {
            return session.update((data) => {
                prolongRecords();
                travel(DAY);
                return increment(data);
            });
        });

        expect(res.result.message).to.equal('No session to update');
    });
});

describe('an update whose function hangs', () => {
    it('does not hold up a request that only reads', async () => {
        const { run, currentData } = await setUp();
        holdTimers();

        const finish = await startHangingUpdate(run, increment);

        expect(await currentData()).to.include({ count: 0 });
        await finish();
    });

    it('gives way to the next after ten seconds', async () => {
        const { server, run, currentData } = await setUp();
        const expire = holdTimers();
        const finish = await startHangingUpdate(run, () => ({ count: 'stale' }));
        const waiting = await startWaitingUpdate(run, increment);

        // The waiting request's own turn is ten seconds long too, and must not make it fail.
        await expire(TURN_LIMIT);
        const next = await waiting.response;
        const late = await finish();

        expect(next.statusCode).to.equal(200);
        expect(late.statusCode).to.equal(500);
        expect(lastError(server).message).to.startWith('update() took over 10 seconds and another changed the session');
        expect(await currentData()).to.include({ count: 1 });
    });

    it('keeps a late result that undoes nothing', async () => {
        const { run, currentData } = await setUp();
        const expire = holdTimers();
        const finish = await startHangingUpdate(run, increment);
        await expire(TURN_LIMIT);

        const res = await finish();

        expect(res.statusCode).to.equal(200);
        expect(await currentData()).to.include({ count: 1 });
    });

    it('refuses a late result once the session has ended', async () => {
        const { server, cookie, run } = await setUp();
        const expire = holdTimers();
        const finish = await startHangingUpdate(run, increment);
        await expire(TURN_LIMIT);
        await post(server, '/logout', { cookie });

        const res = await finish();

        expect(res.statusCode).to.equal(401);
    });

    it('makes one that has waited 30 seconds answer 503', async () => {
        const { server, run } = await setUp();
        const expire = holdTimers();
        const finish = await startHangingUpdate(run, increment);
        const waiting = await startWaitingUpdate(run, increment);

        await expire(WAIT_LIMIT);
        const res = await waiting.response;

        expect(res.statusCode).to.equal(503);
        expect(reasons(server)).to.equal(["update() waited 30 seconds for the session's earlier updates"]);
        await finish();
    });

    it('stays ahead of later ones when one between them has given up', async () => {
        const { run, currentData } = await setUp();
        const expire = holdTimers();
        const finish = await startHangingUpdate(run, increment);
        const givenUp = await startWaitingUpdate(run, increment);
        await expire(WAIT_LIMIT);
        await givenUp.response;
        const later = await startWaitingUpdate(run, increment);
        await tick();

        const first = await finish();
        const last = await later.response;

        expect(first.statusCode).to.equal(200);
        expect(last.statusCode).to.equal(200);
        expect(await currentData()).to.include({ count: 2 });
    });

    it('ends in an error, not a deadlock, when it waits for an update of its own', async () => {
        const { server, run } = await setUp({ storage: undefined });
        const expire = holdTimers();

        const res = await run((session) => {
            return session.update(async (data) => {
                await Promise.all([session.update(increment), expire(TURN_LIMIT)]);
                return data;
            });
        });

        expect(res.statusCode).to.equal(500);
        expect(lastError(server).message).to.endWith('do not call update() in it');
    });
});

describe('an update in validate', () => {
    /** Increments twice. The query may have it refuse the session, or throw. */
    async function incrementTwice(request) {
        await request.session().update(increment);
        const credentials = await request.session().update(increment);
        if (request.query.ending === 'throw') {
            throw new Error('failed');
        }

        return { isValid: request.query.ending !== 'refuse', credentials };
    }

    it('refreshes a token once for requests that arrive together, though validate goes on after it', async () => {
        let refreshes = 0;

        async function refresh(data) {
            if (data.token) {
                return data;
            }

            await tick();
            return { ...data, token: ++refreshes };
        }

        async function validate(request) {
            const credentials = await request.session().update(refresh);
            await tick();
            return { isValid: true, credentials };
        }

        const { currentData } = await setUp({ validate });
        holdTimers();

        const results = await Promise.all(Array.from({ length: 20 }, () => currentData()));

        expect(results.map((data) => data.token)).to.equal(Array(20).fill(1));
        expect(refreshes).to.equal(1);
    });

    it('builds on an earlier one in the same validate', async () => {
        const { currentData } = await setUp({ validate: incrementTwice });
        holdTimers();

        const first = await currentData();
        const second = await currentData();

        expect(first.count).to.equal(2);
        expect(second.count).to.equal(4);
    });

    for (const [ending, status] of Object.entries({ refuse: 401, throw: 500 })) {
        it(`is dropped if validate goes on to ${ending}`, async () => {
            const { server, cookie, currentData } = await setUp({ validate: incrementTwice });
            holdTimers();

            const res = await get(server, `/me?ending=${ending}`, { cookie });

            expect(res.statusCode).to.equal(status);

            // Only the next request's own two increments show.
            expect(await currentData()).to.include({ count: 2 });
        });
    }

    it("does not hold up the session's other updates when it changed nothing", async () => {
        async function validate(request) {
            await request.session().update((data) => data);
            await request.app.meanwhile?.();
            return { isValid: true };
        }

        const { server, cookie, run, currentData } = await setUp({ validate });
        const meanwhile = () => run((session) => session.update(increment));
        holdTimers();

        await server.inject({ url: '/me', headers: { cookie }, app: { meanwhile } });

        expect(await currentData()).to.include({ count: 1 });
    });

    it('refuses a session that is logged out before the update is written', async () => {
        async function validate(request) {
            await request.session().update(increment);
            await post(request.server, '/logout', request.headers);
            return { isValid: true };
        }

        const { server, cookie } = await setUp({ validate });

        const res = await get(server, '/me', { cookie });

        expect(res.statusCode).to.equal(401);
    });
});

describe('an update that validate makes through a job queue, on a route without auth', () => {
    /** The queue runs the job in the test's async context, as a shared one does in another request's. */
    async function startRead(wrap) {
        let enqueue;
        const queued = new Promise((resolve) => (enqueue = resolve));
        const done = queued.then((job) => job());
        const validate = async (request) => {
            enqueue(wrap(() => request.session().update(increment)));
            await done;
            return { isValid: true };
        };

        const { server, cookie } = await setUp({ validate });
        route(server, '/read', {}, (request) => request.session().read());
        const response = get(server, '/read', { cookie });
        await queued;
        return { server, response };
    }

    it('fails after 30 seconds of waiting for validate', async () => {
        const expire = holdTimers();
        const { server, response } = await startRead((job) => job);

        await expire(WAIT_LIMIT);
        const res = await response;

        expect(res.statusCode).to.equal(500);
        expect(lastError(server).code).to.equal('IRONBOUND_INVALID_RESULT');
        expect(lastError(server).message).to.contain('AsyncResource.bind()');
    });

    it('works when the job is bound to its async context', async () => {
        const { response } = await startRead((job) => AsyncResource.bind(job));

        const res = await response;

        expect(res.result.data.count).to.equal(1);
    });
});
