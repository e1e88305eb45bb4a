'use strict';

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { createServer: createExample } = require('../../example/server');
const { cookieOf, get, HTML, JSON_ONLY, PASSWORD, post, script } = require('../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const FORM = { 'content-type': 'application/x-www-form-urlencoded' };

const signIn = (server, fields = '') => post(server, '/login', FORM, `login=demo&password=demo${fields}`);

/** The example site, and the cookie of a session on it. */
async function setUp(flags) {
    const server = await createExample({ port: 0, password: PASSWORD });
    await server.initialize();
    flags.onCleanup = () => server.stop();

    const cookie = cookieOf(await signIn(server));
    return { server, cookie };
}

describe("the example's login", () => {
    it('sends a stranger to the login page', async (flags) => {
        const { server } = await setUp(flags);

        const res = await get(server, '/dashboard');

        expect(res.headers.location).to.equal('/login?next=%2Fdashboard');
    });

    it('leads on to the page that the user asked for', async (flags) => {
        const { server } = await setUp(flags);

        const res = await signIn(server, '&next=/contracts/2');

        expect(res.headers.location).to.equal('/contracts/2');
    });

    it('leads to the dashboard in place of another site', async (flags) => {
        const { server } = await setUp(flags);

        const res = await signIn(server, '&next=//other.example');

        expect(res.headers.location).to.equal('/dashboard');
    });

    it('shows the form again after a wrong password', async (flags) => {
        const { server } = await setUp(flags);

        const res = await post(server, '/login', FORM, 'login=<demo>&password=wrong');

        expect(res.statusCode).to.equal(401);
        expect(cookieOf(res)).to.be.undefined();
        expect(res.payload).to.contain(['Wrong login or password.', 'value="&lt;demo&gt;"']);
    });

    it('remembers a user only on request', async (flags) => {
        const { server } = await setUp(flags);

        const remembered = await signIn(server, '&remember=on');
        const plain = await signIn(server);

        expect(remembered.headers['set-cookie'][0]).to.contain(`Max-Age=${30 * 86400};`);
        expect(plain.headers['set-cookie'][0]).to.not.contain('Max-Age');
    });

    it('signs out one session alone', async (flags) => {
        const { server, cookie } = await setUp(flags);
        const otherCookie = cookieOf(await signIn(server));

        await post(server, '/logout', { cookie });
        const here = await get(server, '/dashboard', { cookie });
        const elsewhere = await get(server, '/dashboard', { cookie: otherCookie });

        expect(here.statusCode).to.equal(303);
        expect(elsewhere.statusCode).to.equal(200);
    });

    it('signs out everywhere', async (flags) => {
        const { server, cookie } = await setUp(flags);
        const remembered = cookieOf(await signIn(server, '&remember=on'));

        await post(server, '/logout-everywhere', { cookie: remembered });
        const elsewhere = await get(server, '/dashboard', { cookie });

        expect(elsewhere.statusCode).to.equal(303);
    });
});

describe("the example's pages", () => {
    it('serves the dashboard as HTML', async (flags) => {
        const { server, cookie } = await setUp(flags);

        const res = await get(server, '/dashboard', { cookie });

        expect(res.payload).to.contain(['Signed in as Demo User', '€84,000']);
        expect(res.headers['cache-control']).to.equal('private, no-cache');
    });

    it('serves the dashboard as JSON', async (flags) => {
        const { server, cookie } = await setUp(flags);

        const res = await get(server, '/dashboard', { cookie, ...JSON_ONLY });

        expect(res.result.contracts).to.have.length(4);
        expect(res.headers['cache-control']).to.equal('private, no-cache');
    });

    it('explains that a contract is missing', async (flags) => {
        const { server, cookie } = await setUp(flags);

        const res = await get(server, '/contracts/99', { cookie, ...HTML });

        expect(res.payload).to.contain('There is no such contract.');
    });

    it('greets the user on a public home page', async (flags) => {
        const { server, cookie } = await setUp(flags);

        const anonymous = await get(server, '/');
        const signedIn = await get(server, '/', { cookie });

        expect(anonymous.headers['cache-control']).to.startWith('public');
        expect(signedIn.payload).to.contain('Hello, Demo User.');
    });
});

describe("the example's edits", () => {
    const getJson = (server, cookie) => get(server, '/contracts/1', { cookie, ...JSON_ONLY });
    const submit = (server, cookie, fields) => post(server, '/contracts/1', { cookie, ...FORM, ...HTML }, fields);

    function putTitle(server, headers) {
        return server.inject({ method: 'PUT', url: '/contracts/1', headers, payload: { title: 'Theirs' } });
    }

    /** The labels of the selected option and the checked boxes. */
    const choicesIn = (res) => res.payload.match(/(?<= selected>| checked> )\w+/g);

    /** The count of edits that the home page shows, and whether the page came from the store. */
    async function readHome(server) {
        const res = await get(server, '/');
        const [, edits] = /Edits so far: (\d)/.exec(res.payload);
        return { edits, isHit: res.headers['cache-status'].includes('hit') };
    }

    it('refuses a PUT without a condition', async (flags) => {
        const { server, cookie } = await setUp(flags);

        const res = await putTitle(server, { cookie });

        expect(res.statusCode).to.equal(428);
    });

    it('refuses a PUT whose ETag is stale', async (flags) => {
        const { server, cookie } = await setUp(flags);
        const { headers } = await getJson(server, cookie);

        const first = await putTitle(server, { cookie, 'if-match': headers.etag });
        const second = await putTitle(server, { cookie, 'if-match': headers.etag });

        expect(first.statusCode).to.equal(200);
        expect(second.statusCode).to.equal(412);
    });

    it("keeps the user's text when it refuses a stale form", async (flags) => {
        const { server, cookie } = await setUp(flags);
        const { headers } = await getJson(server, cookie);
        await putTitle(server, { cookie, 'if-match': headers.etag });

        const stale = await post(server, '/contracts/1', { cookie, ...FORM }, 'title=Mine&notes=&version=1');
        const current = await post(server, '/contracts/1', { cookie, ...FORM }, 'title=Mine&notes=&version=2');

        expect(stale.statusCode).to.equal(412);
        expect(stale.payload).to.contain(['<dd>Theirs</dd>', 'value="Mine"']);
        expect(current.statusCode).to.equal(303);
    });

    it("shows the contract's choices in the select and the checkboxes", async (flags) => {
        const { server, cookie } = await setUp(flags);

        const res = await get(server, '/contracts/1', { cookie });

        expect(res.statusCode).to.equal(200);
        expect(choicesIn(res)).to.equal(['Active', 'Finance']);
    });

    it("keeps the user's choices through a conflict", async (flags) => {
        const { server, cookie } = await setUp(flags);

        const res = await submit(server, cookie, 'title=Mine&status=Ending&remind=Legal&version=0');

        expect(res.statusCode).to.equal(412);
        expect(choicesIn(res)).to.equal(['Ending', 'Legal']);
    });

    it("keeps the user's choices through a bad field", async (flags) => {
        const { server, cookie } = await setUp(flags);

        const res = await submit(server, cookie, 'title=Mine&status=Ending&remind=Legal&remind=Sales&version=1');

        expect(res.statusCode).to.equal(422);
        expect(choicesIn(res)).to.equal(['Ending', 'Legal']);
        expect(res.payload).to.contain('Choose among the teams that are listed.');
    });

    it('saves the choices of the one form that it accepts', async (flags) => {
        const { server, cookie } = await setUp(flags);
        await submit(server, cookie, 'title=Mine&status=Ending&remind=Legal&version=0');
        await submit(server, cookie, 'title=Mine&status=Ending&remind=Legal&remind=Sales&version=1');

        await submit(server, cookie, 'title=Mine&status=Ending&version=1');
        const saved = await getJson(server, cookie);

        expect(saved.result).to.include({ id: 1, status: 'Ending', remind: [], version: 2 });
    });

    it('shows the form again for a bad field', async (flags) => {
        const { server, cookie } = await setUp(flags);

        const res = await submit(server, cookie, 'title=+&notes=Mine&version=1');

        expect(res.statusCode).to.equal(422);
        expect(res.payload).to.contain(['Give the contract a title.', '>Mine</textarea>', 'action="/contracts/1"']);
    });

    it('confirms a saved form on the next page', async (flags) => {
        const { server, cookie } = await setUp(flags);

        const saved = await submit(server, cookie, 'title=New&notes=Mine&version=1');
        const next = await get(server, '/contracts/1', { cookie: `${cookie}; ${cookieOf(saved)}` });

        expect(next.payload).to.contain('Saved.');
    });

    it('shows only a saved form on the stored home page', async (flags) => {
        const { server, cookie } = await setUp(flags);

        await submit(server, cookie, 'title=+&notes=Mine&version=1');
        const first = await readHome(server);
        const second = await readHome(server);
        await submit(server, cookie, 'title=New&notes=Mine&version=1');
        const afterSave = await readHome(server);

        expect(first).to.equal({ edits: '0', isHit: false });
        expect(second).to.equal({ edits: '0', isHit: true });
        expect(afterSave).to.equal({ edits: '1', isHit: false });
    });
});
