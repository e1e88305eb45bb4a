'use strict';

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { createServer: createExample } = require('../../example/server');
const { cookieOf, get, HTML, JSON_ONLY, PASSWORD, post, script } = require('../support/server');

const { it } = (exports.lab = script(Lab.script()));

const FORM = { 'content-type': 'application/x-www-form-urlencoded' };

async function setUp(flags) {
    const server = await createExample({ port: 0, password: PASSWORD });
    await server.initialize();
    flags.onCleanup = () => server.stop();

    const signIn = (extra = '') => post(server, '/login', FORM, `login=demo&password=demo${extra}`);
    return { server, signIn, cookie: cookieOf(await signIn()) };
}

it('redirects, signs in, and serves the dashboard in both formats', async (flags) => {
    const { server, signIn, cookie } = await setUp(flags);
    expect((await get(server, '/dashboard')).headers.location).to.equal('/login?next=%2Fdashboard');
    expect((await signIn('&next=/contracts/2')).headers.location).to.equal('/contracts/2');
    expect((await signIn('&next=//other.example')).headers.location).to.equal('/dashboard');

    const [html, json] = [
        await get(server, '/dashboard', { cookie }),
        await get(server, '/dashboard', { cookie, ...JSON_ONLY })
    ];
    expect(html.payload).to.contain(['Signed in as Demo User', '€84,000']);
    expect(json.result.contracts).to.have.length(4);
    expect([html.headers['cache-control'], json.headers['cache-control']]).to.equal(Array(2).fill('private, no-cache'));
    expect((await get(server, '/contracts/99', { cookie, ...HTML })).payload).to.contain('There is no such contract.');
});

it('shows the form again after a wrong password', async (flags) => {
    const { server } = await setUp(flags);
    const res = await post(server, '/login', FORM, 'login=<demo>&password=wrong');

    expect([res.statusCode, cookieOf(res)]).to.equal([401, undefined]);
    expect(res.payload).to.contain(['Wrong login or password.', 'value="&lt;demo&gt;"']);
});

it('greets the user on a public home page', async (flags) => {
    const { server, cookie } = await setUp(flags);
    expect((await get(server, '/')).headers['cache-control']).to.startWith('public');
    expect((await get(server, '/', { cookie })).payload).to.contain('Hello, Demo User.');
});

it('remembers a user on request, and signs out here or everywhere', async (flags) => {
    const { server, signIn, cookie } = await setUp(flags);
    const [remembered, third] = [await signIn('&remember=on'), await signIn()];
    const status = async (sent) => (await get(server, '/dashboard', { cookie: sent })).statusCode;
    expect(remembered.headers['set-cookie'][0]).to.contain(`Max-Age=${30 * 86400};`);
    expect(third.headers['set-cookie'][0]).to.not.contain('Max-Age');

    await post(server, '/logout', { cookie });
    expect([await status(cookie), await status(cookieOf(third))]).to.equal([303, 200]);

    await post(server, '/logout-everywhere', { cookie: cookieOf(remembered) });
    expect(await status(cookieOf(third))).to.equal(303);
});

it("refuses a stale edit with 412, and keeps the user's text", async (flags) => {
    const { server, cookie } = await setUp(flags);
    const { etag } = (await get(server, '/contracts/1', { cookie, ...JSON_ONLY })).headers;
    const put = async (headers) =>
        (
            await server.inject({
                method: 'PUT',
                url: '/contracts/1',
                headers: { cookie, ...headers },
                payload: { title: 'Theirs' }
            })
        ).statusCode;
    const submit = (version) =>
        post(server, '/contracts/1', { cookie, ...FORM }, `title=Mine&notes=&version=${version}`);

    expect([await put({}), await put({ 'if-match': etag }), await put({ 'if-match': etag })]).to.equal([428, 200, 412]);

    const stale = await submit(1);
    expect(stale.statusCode).to.equal(412);
    expect(stale.payload).to.contain(['<dd>Theirs</dd>', 'value="Mine"']);
    expect((await submit(2)).statusCode).to.equal(303);
});

it("keeps the edit form's select and checkboxes through a bad field and a conflict, and saves them", async (flags) => {
    const { server, cookie } = await setUp(flags);
    const submit = (fields) =>
        post(server, '/contracts/1', { cookie, ...FORM, ...HTML }, `title=Mine&status=Ending&${fields}`);
    const chosen = ({ statusCode, payload }) => [statusCode, ...payload.match(/(?<= selected>| checked> )\w+/g)];

    expect(chosen(await get(server, '/contracts/1', { cookie }))).to.equal([200, 'Active', 'Finance']);
    expect(chosen(await submit('remind=Legal&version=0'))).to.equal([412, 'Ending', 'Legal']);

    const refused = await submit('remind=Legal&remind=Sales&version=1');
    expect(chosen(refused)).to.equal([422, 'Ending', 'Legal']);
    expect(refused.payload).to.contain('Choose among the teams that are listed.');

    await submit('version=1');
    expect((await get(server, '/contracts/1', { cookie, ...JSON_ONLY })).result).to.include({
        id: 1,
        status: 'Ending',
        remind: [],
        version: 2
    });
});

it('shows the edit form again for a bad field, and purges the home page after a good one', async (flags) => {
    const { server, cookie } = await setUp(flags);
    const submit = (title) =>
        post(server, '/contracts/1', { cookie, ...FORM, ...HTML }, `title=${title}&notes=Mine&version=1`);
    const home = async () =>
        ((res) => [/Edits so far: (\d)/.exec(res.payload)[1], res.headers['cache-status'].includes('hit')])(
            await get(server, '/')
        );

    const refused = await submit('+');
    expect(refused.statusCode).to.equal(422);
    expect(refused.payload).to.contain(['Give the contract a title.', '>Mine</textarea>', 'action="/contracts/1"']);
    expect([await home(), await home()]).to.equal([
        ['0', false],
        ['0', true]
    ]);

    expect(
        (await get(server, '/contracts/1', { cookie: `${cookie}; ${cookieOf(await submit('New'))}` })).payload
    ).to.contain('Saved.');
    expect(await home()).to.equal(['1', false]);
});
