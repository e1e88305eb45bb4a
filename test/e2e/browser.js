'use strict';

const { once } = require('node:events');
const Http = require('node:http');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const { chromium } = require('playwright-core');

const { findProgram, Programs, until } = require('../support/programs');

const { it, before, after, beforeEach, afterEach } = exports.lab = Lab.script();

const programs = new Programs();
let browser;
let page;
let site;

before(async () => {
    const app = await programs.node('dist/example/start.js');
    site = `http://127.0.0.1:${app.port}`;

    // Playwright turns the back/forward cache off, but users' browsers have it.
    browser = await chromium.launch({
        executablePath: findProgram('chromium'),
        args: ['--disable-gpu', '--disable-quic', '--disable-background-networking', '--disable-component-update', '--disable-sync'],
        ignoreDefaultArgs: ['--disable-back-forward-cache']
    });
}, { timeout: 60_000 });

after(async () => {
    await browser?.close();
    await programs.stop();
});

beforeEach(async () => {
    page = await browser.newPage();
});

afterEach(() => page.close());

/** A page from the back/forward cache fires no load event, so this polls rather than wait for one. */
async function arriveAt(pattern) {
    const here = () => page.evaluate('document.readyState === "complete" && location.href').catch(() => false);
    await until(async () => pattern.test(await here()), () => `${pattern}, at ${page.url()}`);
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
        const [[{ statusCode }]] = await Promise.all([once(devtools, 'Network.responseReceivedExtraInfo'), page.reload()]);
        expect(statusCode).to.equal(304);
    }
});

it('shows nothing private on Back after logout', async () => {
    await signIn('/dashboard');
    await page.click('text=Office lease');
    await page.click('nav button');
    expect(await arriveAt(/\d\/$/)).to.contain('You are not signed in.');

    for (const next of [/login\?next=%2Fcontracts%2F1/, /login\?next=%2Fdashboard/]) {
        await page.evaluate('history.back()');
        expect(await arriveAt(next)).to.not.match(/Office lease|Demo User/);
    }
});

it('still shows HTML on Back after the page\'s URL was fetched as JSON', async () => {
    await signIn('/contracts/1');
    expect(await page.evaluate('fetch(location.href, { headers: { accept: "application/json" } }).then((res) => res.json())')).to.include({ id: 1 });

    // A page with an unload listener and a lock is not kept in memory, so Back has to use the HTTP cache.
    await page.evaluate('addEventListener("unload", () => {}); navigator.locks.request("keep", () => new Promise(() => {})); window.isOriginal = true');
    await page.goto(`${site}/dashboard`);
    await page.evaluate('history.back()');

    expect(await arriveAt(/contracts\/1$/)).to.contain('Office lease');
    expect(await page.evaluate('[document.contentType, window.isOriginal]')).to.equal(['text/html', undefined]);
});

it('refuses a form on another origin', async (flags) => {
    // Another port is the same site, so the browser does send the cookie.
    const other = Http.createServer((req, res) => {
        res.setHeader('content-type', 'text/html');
        res.end(`<form method="post" action="${site}${req.url}"><input name="title" value="Forged"><input name="version" value="1"><button>Go</button></form>`);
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

    for (const path of ['/', '/login', '/dashboard', '/contracts/1', '/unknown']) {
        await page.goto(site + path);
        expect(await page.evaluate('document.documentElement.scrollWidth'), path).to.be.at.most(320);
    }
});
