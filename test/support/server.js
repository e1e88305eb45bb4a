'use strict';

const Fs = require('node:fs');
const Os = require('node:os');
const Path = require('node:path');

const { expect } = require('@hapi/code');
const Boom = require('@hapi/boom');
const Hapi = require('@hapi/hapi');

const { auth, cache, view } = require('../../index');

const PASSWORD = 'a-test-password-of-at-least-32-characters';
const HTML = { accept: 'text/html' };
const JSON_ONLY = { accept: 'application/json' };

const servers = [];
const folders = [];
const realNow = Date.now;

/** Gives a test file its lab script, and undoes after each test what the helpers here did. */
function script(lab) {
    lab.afterEach(async () => {
        Date.now = realNow;
        await Promise.all(servers.splice(0).map((server) => server.stop()));
        folders.splice(0).forEach((folder) => Fs.rmSync(folder, { recursive: true }));
    });

    return lab;
}

/** Request logs are collected in `server.app.logs`. */
async function createServer(plugins = [], options = {}) {
    const server = Hapi.server({ debug: false, host: '127.0.0.1', ...options });
    servers.push(server);
    server.app.logs = [];
    server.events.on('request', (_, event) => server.app.logs.push(event));
    await server.register(plugins);
    return server;
}

/** Adds a `session` strategy with routes that log in, update and log out. */
function addSessions(server, options = {}) {
    const act = (action) => async (request) => {
        await request.session('session')[action](request.payload?.data, request.payload?.options);
        return 'done';
    };

    server.auth.strategy('session', 'iron-cookie', { password: PASSWORD, ...options });
    server.route([
        { method: 'POST', path: '/auth/login', handler: act('login') },
        { method: 'POST', path: '/update', options: { auth: 'session' }, handler: act('update') },
        { method: 'POST', path: '/logout', handler: act('logout') },
        {
            method: ['GET', 'POST'],
            path: '/me',
            options: { auth: 'session' },
            handler: (request) => request.auth.credentials
        },
        {
            method: ['GET', 'POST'],
            path: '/maybe',
            options: { auth: { strategy: 'session', mode: 'try' } },
            handler: (request) => ({ in: request.auth.isAuthenticated })
        }
    ]);
}

async function sessionServer(options, serverOptions) {
    const server = await createServer(auth, serverOptions);
    addSessions(server, options);
    await server.initialize();
    return server;
}

/** Adds a `bearer` strategy that accepts any token but "bad". */
function addBearer(server, toCredentials = (token) => ({ token })) {
    server.auth.scheme('bearer', () => ({
        authenticate: ({ headers }, h) => {
            const token = headers.authorization?.replace('Bearer ', '');
            if (!token || token === 'bad') {
                throw Boom.unauthorized(token ? 'Bad token' : null, 'Bearer');
            }

            return h.authenticated({ credentials: toCredentials(token) });
        }
    }));
    server.auth.strategy('bearer', 'bearer');
}

/** Writes the files to a new folder. */
function writeFolder(files) {
    const folder = Fs.mkdtempSync(Path.join(Os.tmpdir(), 'ironbound-'));
    folders.push(folder);
    for (const [name, content] of Object.entries(files)) {
        Fs.mkdirSync(Path.dirname(Path.join(folder, name)), { recursive: true });
        Fs.writeFileSync(Path.join(folder, name), content);
    }

    return folder;
}

const viewPlugin = (files, options) => ({
    plugin: view,
    options: { relativeTo: writeFolder(files), path: '.', ...options }
});

/** All three plugins, with sessions. */
async function fullServer(files, viewOptions, strategyOptions) {
    const server = await createServer([auth, cache, viewPlugin(files, viewOptions)]);
    addSessions(server, strategyOptions);
    return server;
}

function route(server, path, plugins, handler = () => ({ ok: true }), { method = 'GET', ...options } = {}) {
    server.route({ method, path, handler, options: { plugins, ...options } });
}

const get = (server, url, headers) => server.inject({ url, headers });
const post = (server, url, headers, payload) => server.inject({ method: 'POST', url, headers, payload });
const statusWith = async (server, cookie) => (await get(server, '/me', { cookie })).statusCode;

/** The `name=value` of the response's first cookie. */
const cookieOf = (res) => res.headers['set-cookie']?.[0].split(';')[0];
const login = async (server, data = { login: 'ada' }, options) =>
    cookieOf(await post(server, '/auth/login', {}, { data, options }));
const varyOf = (res) => (res.headers.vary ?? '').toLowerCase().split(/, */).filter(Boolean).sort();

/** Stops the clock, `ms` later than it now shows. */
function travel(ms) {
    const now = Date.now() + ms;
    Date.now = () => now;
}

async function expectCode(work, code, message) {
    const err = await expect((async () => work())()).to.reject(message);
    expect(err.code).to.equal(`IRONBOUND_${code}`);
    return err;
}

/** The error behind the latest 500, from hapi's error log. */
const lastError = (server) => server.app.logs.findLast((event) => event.channel === 'error').error;
const reasons = (server) => server.app.logs.filter((event) => event.data?.reason).map((event) => event.data.reason);

module.exports = {
    PASSWORD,
    HTML,
    JSON_ONLY,
    MINUTE: 60_000,
    HOUR: 3_600_000,
    DAY: 86_400_000,
    SEEDED: { seed: 20261220 },
    script,
    createServer,
    addSessions,
    sessionServer,
    addBearer,
    writeFolder,
    viewPlugin,
    fullServer,
    route,
    get,
    post,
    statusWith,
    cookieOf,
    login,
    varyOf,
    travel,
    expectCode,
    lastError,
    reasons
};
