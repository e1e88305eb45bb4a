'use strict';

// Starts real programs on free loopback ports, and stops them.

const { spawn } = require('node:child_process');
const { once } = require('node:events');
const Fs = require('node:fs');
const Net = require('node:net');
const Os = require('node:os');
const Path = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');

const { read } = require('./docs');

const ROOT = Path.resolve(__dirname, '../..');
const DEBIAN_PACKAGES = {
    varnishd: 'varnish',
    nginx: 'nginx-light',
    'redis-server': 'redis-server',
    chromium: 'chromium'
};

const POLL_MS = 50;
const MAX_POLLS = 400;

function findProgram(name) {
    const folders = [...process.env.PATH.split(Path.delimiter), '/usr/sbin'];
    const found = folders.map((folder) => Path.join(folder, name)).find(Fs.existsSync);
    if (!found) {
        throw new Error(`${name} is missing. Install it, for example with: apt-get install ${DEBIAN_PACKAGES[name]}`);
    }

    return found;
}

async function freePort() {
    const probe = Net.createServer().listen(0, '127.0.0.1');
    await once(probe, 'listening');
    const { port } = probe.address();
    await once(probe.close(), 'close');
    return port;
}

/** Polls for up to 20 seconds. */
async function until(isDone, describe) {
    for (let attempt = 0; !(await isDone()); ++attempt) {
        if (attempt === MAX_POLLS) {
            throw new Error(`Gave up waiting for ${describe()}`);
        }

        await sleep(POLL_MS);
    }
}

async function isListening(port) {
    const socket = Net.connect(port, '127.0.0.1');

    try {
        await once(socket, 'connect');
        return true;
    } catch {
        return false;
    } finally {
        socket.destroy();
    }
}

const isRunning = (child) => child.exitCode === null && child.signalCode === null;

/** The example's VCL, with only its backend swapped for the applications in turn. */
function vclFor(apps) {
    const backends = apps.map(({ port }, index) => `backend app${index} { .host = "127.0.0.1"; .port = "${port}"; }`);
    const additions = apps.map((_, index) => `pool.add_backend(app${index});`);
    const pool = `import directors;
        ${backends.join('\n')}
        sub vcl_init { new pool = directors.round_robin(); ${additions.join(' ')} }
        sub vcl_recv { set req.backend_hint = pool.backend(); }`;

    return read('example/varnish.vcl').replace(/backend app \{[^}]*\}/, pool);
}

/** Playwright turns the back/forward cache off, but users' browsers have it. */
function launchChromium() {
    return require('playwright-core').chromium.launch({
        executablePath: findProgram('chromium'),
        args: [
            '--disable-gpu',
            '--disable-quic',
            '--disable-background-networking',
            '--disable-component-update',
            '--disable-sync'
        ],
        ignoreDefaultArgs: ['--disable-back-forward-cache']
    });
}

class Programs {
    #children = [];
    #folder;

    #path(name) {
        this.#folder ??= Fs.mkdtempSync(Path.join(Os.tmpdir(), 'ironbound-e2e-'));
        return Path.join(this.#folder, name);
    }

    #write(name, text) {
        Fs.writeFileSync(this.#path(name), text);
        return this.#path(name);
    }

    async #start(program, args, port, env, cwd) {
        const child = spawn(program, args, { cwd, env: { ...process.env, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
        let output = '';
        child.stdout.on('data', (chunk) => (output += chunk));
        child.stderr.on('data', (chunk) => (output += chunk));
        this.#children.push(child);

        await until(
            async () => child.exitCode !== null || isListening(port),
            () => `${program}:\n${output}`
        );
        if (child.exitCode !== null) {
            throw new Error(`${program} stopped:\n${output}`);
        }

        return { child, port };
    }

    /** Runs a script in its own folder. */
    async node(script, env) {
        const port = await freePort();
        const file = Path.resolve(ROOT, script);
        const defaults = { NODE_ENV: '', REDIS_URL: '', VARNISH_URL: '', COOKIE_PASSWORD: '', PORT: port };

        return this.#start(process.execPath, [file], port, { ...defaults, ...env }, Path.dirname(file));
    }

    /** Given the same port again, it comes back with its data. */
    async redis(port) {
        port ??= await freePort();
        const address = ['--bind', '127.0.0.1', '--port', port];
        const persistence = ['--dir', this.#path(''), '--appendonly', 'yes', '--appendfsync', 'always', '--save', ''];

        return this.#start(findProgram('redis-server'), [...address, ...persistence], port);
    }

    /** Runs the example's VCL in front of the applications. */
    async varnish(apps, port) {
        port ??= await freePort();
        const inForeground = ['-F', '-j', 'none', '-T', 'none', '-n', this.#path('varnish')];
        const site = ['-a', `127.0.0.1:${port}`, '-s', 'malloc,64m', '-f', this.#write('site.vcl', vclFor(apps))];

        return this.#start(findProgram('varnishd'), [...inForeground, ...site], port);
    }

    /** Runs the manual's configuration, with only its addresses and its folder swapped, and with any `extra` directives for its location. */
    async nginx(apps, extra = '') {
        const port = await freePort();
        const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
            .map((kind) => `${kind}_temp_path ${this.#path(kind)};`)
            .join(' ');

        const [, sample] = /^```nginx\n([^]*?)^```/m.exec(read('docs/deploy.md'));
        const manual = sample
            .replace('/var/cache/nginx/pages', this.#path('cache'))
            .replace('http://127.0.0.1:3000;', `http://app; ${extra}`)
            .replace('server {', `server { listen 127.0.0.1:${port};`);

        const config = `
            ${process.getuid() === 0 ? 'user root;' : ''}
            daemon off; pid ${this.#path('nginx.pid')}; events {}
            http {
                access_log off; ${temporary}
                upstream app { ${apps.map((app) => `server 127.0.0.1:${app.port};`).join(' ')} }
                ${manual}
            }`;

        return this.#start(findProgram('nginx'), ['-e', 'stderr', '-c', this.#write('nginx.conf', config)], port);
    }

    async stop() {
        const running = this.#children.splice(0).filter(isRunning);
        await Promise.all(
            running.map((child) => {
                // A test may have paused it.
                child.kill('SIGCONT');
                child.kill();
                return once(child, 'exit');
            })
        );

        if (this.#folder) {
            Fs.rmSync(this.#folder, { recursive: true, force: true });
            this.#folder = undefined;
        }
    }
}

module.exports = { Programs, freePort, launchChromium, until };
