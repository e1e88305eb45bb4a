'use strict';

// update() with a function.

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

const { it, afterEach } = (exports.lab = script(Lab.script()));

const tick = () => new Promise(setImmediate);
const increment = (data) => tick().then(() => ({ ...data, count: data.count + 1 }));
const subject = (data) => data.login;

const real = { setTimeout, clearTimeout };
afterEach(() => Object.assign(globalThis, real));

/** Takes over the timers of 10 and 30 seconds. Gives a function that fires those of one length. */
function holdTimers() {
    const timers = new Set();
    globalThis.clearTimeout = (timer) => timers.delete(timer) || real.clearTimeout(timer);
    globalThis.setTimeout = (fire, ms, ...args) => {
        const timer = { fire, ms };
        return [10_000, 30_000].includes(ms) ? timers.add(timer) && timer : real.setTimeout(fire, ms, ...args);
    };

    return async (length) => {
        await tick();
        [...timers].filter(({ ms }) => ms === length).forEach((timer) => timers.delete(timer) && timer.fire());
    };
}

/** `run(work)` makes a request whose handler calls `work` with the session. */
async function setUp(options, engine = new CatboxMemory.Engine()) {
    const server = await sessionServer(
        { storage: { cache: 'shared' }, ...options },
        { cache: { name: 'shared', engine } }
    );
    const cookie = await login(server, { login: 'ada', count: 0 });
    route(server, '/run', {}, async (request) => ({ result: await request.app.work(request.session()) }), {
        auth: 'session'
    });

    const run = (work, own = cookie) => server.inject({ url: '/run', headers: { cookie: own }, app: { work } });
    const stored = async (own = cookie) => (await get(server, '/me', { cookie: own })).result;
    return { server, engine, cookie, run, stored };
}

/** Starts an update whose function waits. Once it does, gives a way to let it return, which gives the response. */
async function beginUpdate(run, change = increment) {
    let response;
    const release = await new Promise(
        (begun) => (response = run((session) => session.update((data) => new Promise(begun).then(() => change(data)))))
    );
    return () => release() ?? response;
}

it('counts every one of many concurrent increments, and resolves to the new data', async () => {
    const { run, stored } = await setUp();
    const responses = await Promise.all(Array.from({ length: 30 }, () => run((session) => session.update(increment))));

    expect(responses.map((res) => res.result.result.count).sort((a, b) => a - b)).to.equal(
        Array.from({ length: 30 }, (_, index) => index + 1)
    );
    expect(await stored()).to.equal({ login: 'ada', count: 30 });
});

it("counts one request's concurrent increments without storage, and resolves to nothing for plain data", async () => {
    const { run, stored } = await setUp({ storage: undefined });
    const res = await run((session) =>
        Promise.all([session.update({ count: 10 }), session.update(increment), session.update(increment)])
    );
    expect([res.result.result, await stored(cookieOf(res))]).to.equal([
        [undefined, { count: 11 }, { count: 12 }],
        { count: 12 }
    ]);
});

it('gives the function what another server has written since the request arrived', async () => {
    const { engine, cookie, run } = await setUp();
    const other = await setUp({}, engine);
    const res = await run(async (session) => {
        await other.run((theirs) => theirs.update(increment), cookie);
        return [await session.update((data) => data), (await session.read()).data];
    });

    expect(res.result.result).to.equal(Array(2).fill({ login: 'ada', count: 1 }));
});

it('writes nothing for a result whose JSON is unchanged', async () => {
    for (const options of [{}, { storage: undefined }]) {
        const { engine, run } = await setUp(options);
        engine.set = () => Promise.reject(new Error('no write is expected'));

        const res = await run((session) => session.update((data) => ({ ...data, left: undefined })));
        expect([res.result.result, cookieOf(res)]).to.equal([{ login: 'ada', count: 0 }, undefined]);
    }
});

it('still issues a cookie for the same data given outright', async () => {
    const { run } = await setUp({ storage: undefined });
    expect(cookieOf(await run((session) => session.update({ login: 'ada', count: 0 })))).to.startWith('sid=Fe26');
});

it("answers 200 to both of two updates at once, when the other server's puts the old data back", async () => {
    const { engine, cookie, run, stored } = await setUp();
    const other = await setUp({}, engine);
    let second;

    engine.set = async (...args) => {
        delete engine.set;
        engine.set(...args);
        second = await other.run((session) => session.update({ login: 'ada', count: 0 }), cookie);
    };

    expect([
        (await run((session) => session.update(increment))).statusCode,
        second.statusCode,
        (await stored()).count
    ]).to.equal([200, 200, 0]);
});

const FAILURES = {
    throws: [(data) => JSON.parse(`{${++data.count}`), undefined],
    'returns nothing': [(data) => void ++data.count, 'IRONBOUND_INVALID_DATA'],
    'returns null': [() => null, 'IRONBOUND_INVALID_DATA'],
    'returns too much': [() => ({ text: 'x'.repeat(70_000) }), 'IRONBOUND_SESSION_TOO_LARGE']
};

for (const [name, [change, code]] of Object.entries(FAILURES)) {
    it(`changes nothing and holds nobody up when the function ${name}`, async () => {
        const { server, run } = await setUp();
        holdTimers();

        expect([(await run((session) => session.update(change))).statusCode, lastError(server).code]).to.equal([
            500,
            code
        ]);
        expect((await run((session) => session.update(increment))).result.result.count).to.equal(1);
    });
}

it('does not call the function without a live session', async () => {
    const { server, cookie, run } = await setUp();
    const calls = [];
    route(server, '/open', {}, (request) => request.session().update((data) => calls.push(data)));

    const late = await run((session) =>
        post(server, '/logout', { cookie }).then(() => session.update((data) => calls.push(data)))
    );
    expect([(await get(server, '/open')).statusCode, late.statusCode, calls]).to.equal([401, 401, []]);
});

it('does not undo a logout that the function itself makes', async () => {
    const { run } = await setUp({ storage: undefined });
    const res = await run((session) => session.update((data) => session.logout().then(() => increment(data))));
    expect([res.statusCode, cookieOf(res)]).to.equal([401, 'sid=']);
});

it('lets the next update go ahead of a function that hangs, and refuses the late result', async () => {
    const { server, run, stored } = await setUp();
    const fire = holdTimers();
    const finish = await beginUpdate(run, () => ({ count: 'stale' }));
    expect((await stored()).count).to.equal(0);

    const next = await new Promise((resolve) => {
        const response = run((session) => resolve({ response }) ?? session.update(increment));
    });

    // The waiting request's own turn is ten seconds long too, and must not make it fail.
    await fire(10_000);
    expect([(await next.response).statusCode, (await finish()).statusCode, (await stored()).count]).to.equal([
        200, 500, 1
    ]);
    expect(lastError(server).message).to.startWith('update() took over 10 seconds and another changed the session');
});

it('keeps a late result that undoes nothing, unless the session has ended', async () => {
    const { server, cookie, run, stored } = await setUp();
    const fire = holdTimers();

    const first = await beginUpdate(run);
    await fire(10_000);
    expect([(await first()).statusCode, (await stored()).count]).to.equal([200, 1]);

    const second = await beginUpdate(run);
    await fire(10_000);
    await post(server, '/logout', { cookie });
    expect((await second()).statusCode).to.equal(401);
});

it('answers 503 after a long wait, and keeps the order of the others', async () => {
    const { server, run, stored } = await setUp();
    const fire = holdTimers();
    const finish = await beginUpdate(run);
    const waiting = await new Promise((resolve) => {
        const response = run((session) => resolve({ response }) ?? session.update(increment));
    });

    await fire(30_000);
    expect([(await waiting.response).statusCode, reasons(server)]).to.equal([
        503,
        ["update() waited 30 seconds for the session's earlier updates"]
    ]);

    const last = run((session) => session.update(increment));
    await tick();
    expect([(await finish()).statusCode, (await last).statusCode, (await stored()).count]).to.equal([200, 200, 2]);
});

it('ends an update within an update with an error, and not with a deadlock', async () => {
    const { server, run } = await setUp({ storage: undefined });
    const fire = holdTimers();
    const res = await run((session) =>
        session.update((data) => Promise.all([session.update(increment), fire(10_000)]).then(() => data))
    );
    expect([res.statusCode, lastError(server).message]).to.match(/^500,.*do not call update\(\) in it$/);
});

it('refreshes a token once for requests that arrive together, though validate goes on after its update', async () => {
    let refreshes = 0;
    const refresh = async (data) => (data.token ? data : { ...data, token: await tick().then(() => ++refreshes) });
    const validate = async (request) => {
        const credentials = await request.session().update(refresh);
        await tick();
        return { isValid: true, credentials };
    };

    const { stored } = await setUp({ validate });
    holdTimers();
    const tokens = (await Promise.all(Array.from({ length: 20 }, () => stored()))).map(({ token }) => token);
    expect([tokens, refreshes]).to.equal([Array(20).fill(1), 1]);
});

it('builds on an earlier update in the same validate, and drops both if that refuses or throws', async () => {
    const validate = async (request) => {
        await request.session().update(increment);
        const credentials = await request.session().update(increment);
        return { isValid: JSON.parse(request.query.answer ?? 'true'), credentials };
    };

    const { server, cookie, stored } = await setUp({ validate });
    holdTimers();
    const statuses = [
        (await get(server, '/me?answer=false', { cookie })).statusCode,
        (await get(server, '/me?answer=junk', { cookie })).statusCode
    ];
    expect([statuses, (await stored()).count, (await stored()).count]).to.equal([[401, 500], 2, 4]);
});

it("does not hold a session's updates for a validate whose own changed nothing", async () => {
    const validate = async (request) => {
        await request.session().update((data) => data);
        await request.app.meanwhile?.();
        return { isValid: true };
    };

    const { server, cookie, run, stored } = await setUp({ validate });
    holdTimers();
    await server.inject({
        url: '/me',
        headers: { cookie },
        app: { meanwhile: () => run((session) => session.update(increment)) }
    });
    expect((await stored()).count).to.equal(1);
});

it('writes nothing for a session that passes its deadline during the write', async () => {
    const { engine, run } = await setUp();
    const res = await run((session) =>
        session.update((data) => {
            // A server whose clock is behind gave the record a longer life than the session has here.
            const records = new Map(
                [...engine.cache.get('ironbound').keys()].map((id) => [id, engine.get({ segment: 'ironbound', id })])
            );
            engine.get = ({ id }) => (records.has(id) ? { ...records.get(id), ttl: 2 * DAY } : null);
            travel(DAY);
            return increment(data);
        })
    );

    expect(res.result.message).to.equal('No session to update');
});

it('refuses a session in validate that is logged out between an update and its write', async () => {
    const validate = async (request) => {
        await request.session().update(increment);
        await post(request.server, '/logout', request.headers);
        return { isValid: true };
    };

    const { stored } = await setUp({ validate });
    expect((await stored()).statusCode).to.equal(401);
});

it("gives a guest's waiting update nothing of the user whom the guest has become", async () => {
    const { run } = await setUp({ revocation: { cache: 'shared', subject } });
    const finish = await beginUpdate(run, () => ({ login: 'bob' }));
    const waiting = await new Promise((resolve) => {
        const response = run((session) => resolve({ response }) ?? session.update((data) => data));
    });

    expect([(await finish()).statusCode, (await waiting.response).statusCode]).to.equal([200, 401]);
});
