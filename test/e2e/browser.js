'use strict';

const { once } = require('node:events');
const Http = require('node:http');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { launchChromium, Programs, until } = require('../support/programs');

const { it, before, after, beforeEach, afterEach } = (exports.lab = Lab.script());

const programs = new Programs();
let browser;
let page;
let site;
let violations;

before(
    async () => {
        const app = await programs.node('dist/example/start.js');
        site = `http://127.0.0.1:${app.port}`;
        browser = await launchChromium();
    },
    { timeout: 60_000 }
);

after(async () => {
    await browser?.close();
    await programs.stop();
});

beforeEach(async () => {
    page = await browser.newPage();
    violations = [];
    page.on('console', (message) => /Content.Security.Policy/i.test(message.text()) && violations.push(message.text()));
});

afterEach(async () => {
    await page.close();
    expect(violations).to.equal([]);
});

/** A page from the back/forward cache fires no load event, so this polls rather than wait for one. */
async function arriveAt(pattern) {
    const here = () => page.evaluate('document.readyState === "complete" && location.href').catch(() => false);
    await until(
        async () => pattern.test(await here()),
        () => `${pattern}, at ${page.url()}`
    );
    return page.evaluate('document.body.innerText');
}

/** With the keyboard alone. */
async function signIn(path) {
    await page.goto(site + path);
    await page.waitForFunction('document.activeElement.name === "login"');
    await page.keyboard.type('demo');
    await page.keyboard.press('Tab');
    await page.keyboard.type('demo');
    await Promise.all([page.waitForURL(site + path), page.keyboard.press('Enter')]);
}

it('logs in and returns to the page first asked for', async () => {
    await signIn('/contracts/2?from=mail');
    expect(await page.textContent('h1')).to.equal('Server hosting');
    expect(await page.evaluate('document.cookie')).to.equal('');
});

it('gets 304 on a reload', async () => {
    for (const path of ['/dashboard', '/contracts/1']) {
        await (path === '/dashboard' ? signIn(path) : page.goto(site + path));

        // Only this event shows the status on the wire; the page is told 200.
        const devtools = await page.context().newCDPSession(page);
        await devtools.send('Network.enable');
        const [[{ statusCode }]] = await Promise.all([
            once(devtools, 'Network.responseReceivedExtraInfo'),
            page.reload()
        ]);
        expect(statusCode).to.equal(304);

        // The inline script ran under the stored nonce.
        const {
            result: { objectId }
        } = await devtools.send('Runtime.evaluate', { expression: 'window' });
        expect(
            (await devtools.send('DOMDebugger.getEventListeners', { objectId })).listeners.map(({ type }) => type)
        ).to.include('pageshow');
    }
});

it('has a nonce on signed-in pages only, and blocks a script without it', async () => {
    await signIn('/dashboard');
    for (const [path, hasNonce] of [
        ['/', false],
        ['/login', false],
        ['/contracts/4', true]
    ]) {
        const policy = (await page.goto(site + path)).headers()['content-security-policy'];
        expect([policy.includes("default-src 'none'"), policy.includes('nonce-')], path).to.equal([true, hasNonce]);
    }

    await page.evaluate(
        'document.head.append(Object.assign(document.createElement("script"), { text: "window.ran = true" }))'
    );
    await until(
        () => violations.length > 0,
        () => 'a violation'
    );
    expect([await page.evaluate('window.ran'), violations.splice(0).length]).to.equal([undefined, 1]);
});

it('shows a message beside a bad field, and says Saved once', async () => {
    await signIn('/contracts/4');
    await page.fill('[name=title]', '  ');
    await page.fill('[name=notes]', 'My <notes>');
    await page.click('text=Save');
    expect([await page.textContent('#title-error'), await page.inputValue('[name=notes]')]).to.equal([
        'Give the contract a title.',
        'My <notes>'
    ]);

    await page.fill('[name=title]', 'Tea supply');
    await page.click('button:text("Save")');
    expect([await page.textContent('.notice'), await page.textContent('h1')]).to.equal(['Saved.', 'Tea supply']);

    await page.reload();
    expect(await page.locator('.notice').count()).to.equal(0);
    await page.goto(site);
    expect(await page.textContent('.lead')).to.contain('Edits so far: 1.');
});

it('shows nothing private on Back after logout', async () => {
    await signIn('/dashboard');
    await page.click('text=Office lease');
    await page.click('nav button');
    expect(await arriveAt(/\d\/$/)).to.contain(['Signed out.', 'You are not signed in.']);

    for (const next of [/login\?next=%2Fcontracts%2F1/, /login\?next=%2Fdashboard/]) {
        await page.evaluate('history.back()');
        expect(await arriveAt(next)).to.not.match(/Office lease|Demo User/);
    }
});

it("still shows HTML on Back after the page's URL was fetched as JSON", async () => {
    await signIn('/contracts/1');
    expect(
        await page.evaluate(
            'fetch(location.href, { headers: { accept: "application/json" } }).then((res) => res.json())'
        )
    ).to.include({ id: 1 });

    // A page with an unload listener and a lock is not kept in memory, so Back has to use the HTTP cache.
    await page.evaluate(
        'addEventListener("unload", () => {}); navigator.locks.request("keep", () => new Promise(() => {})); window.isOriginal = true'
    );
    await page.goto(`${site}/dashboard`);
    await page.evaluate('history.back()');

    expect(await arriveAt(/contracts\/1$/)).to.contain('Office lease');
    expect(await page.evaluate('[document.contentType, window.isOriginal]')).to.equal(['text/html', undefined]);
});

it('refuses a form on another origin', async (flags) => {
    // Another port is the same site, so the browser does send the cookie.
    const other = Http.createServer((req, res) => {
        res.setHeader('content-type', 'text/html');
        res.end(
            `<form method="post" action="${site}${req.url}"><input name="title" value="Forged"><input name="version" value="1"><button>Go</button></form>`
        );
    });
    await once(other.listen(0, '127.0.0.1'), 'listening');
    flags.onCleanup = () => other.close().closeAllConnections();

    await signIn('/contracts/3');
    for (const path of ['/contracts/3', '/logout']) {
        await page.goto(`http://127.0.0.1:${other.address().port}${path}`);
        const [res] = await Promise.all([page.waitForResponse(site + path), page.click('button')]);
        expect(res.status()).to.equal(403);
        await page.waitForSelector('text=Cross-origin request refused');
    }

    await page.goto(`${site}/contracts/3`);
    expect(await page.textContent('h1')).to.equal('Liability insurance');
});

it('fits every page on a phone', async () => {
    await page.setViewportSize({ width: 320, height: 640 });
    await signIn('/dashboard');

    for (const path of ['/', '/about', '/login', '/dashboard', '/contracts/1', '/unknown']) {
        await page.goto(site + path);
        expect(await page.evaluate('document.documentElement.scrollWidth'), path).to.be.at.most(320);
    }
});
