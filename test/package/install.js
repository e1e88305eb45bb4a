'use strict';

// Uses the package as a user does: installed in a new project outside the checkout.

const { execFile } = require('node:child_process');
const Fs = require('node:fs');
const Os = require('node:os');
const Path = require('node:path');
const { pathToFileURL } = require('node:url');
const { promisify } = require('node:util');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { read, samplesOf } = require('../support/docs');
const { send } = require('../support/http');
const { Programs } = require('../support/programs');

const { describe, it, before, after } = (exports.lab = Lab.script());

const ROOT = Path.resolve(__dirname, '../..');

/** What the manual's samples take for granted. */
const GIVEN = `import type { Lifecycle, Server } from '@hapi/hapi';
    import { auth, cache, showForm, view, type CachePolicy, type IronCookieOptions } from 'hapi-ironbound';
    declare const server: Server, schema: () => Promise<void>, handler: Lifecycle.Method, password: string, oldPassword: string;
    declare const contracts: { versionOf(id: string): Promise<number | null> }, checkPassword: (form: unknown) => Promise<string>;\n`;

const programs = new Programs();
const projects = {};
let work;
let packed;

const run = async (cwd, program, ...args) => (await promisify(execFile)(program, args, { cwd })).stdout;

/** The value of an expression in the project that has the tarball. */
async function evaluate(expression) {
    const program = `Promise.resolve(${expression}).then(JSON.stringify).then(console.log)`;
    return JSON.parse(await run(projects.tarball, process.execPath, '-e', program));
}

async function install(name, ...packages) {
    const project = (projects[name] = Path.join(work, name));
    Fs.mkdirSync(Path.join(project, 'views'), { recursive: true });
    Fs.writeFileSync(Path.join(project, 'package.json'), '{ "private": true }');
    await run(project, 'npm', 'install', '--no-audit', '--no-fund', '@hapi/hapi', ...packages);
}

/** What a project may turn on beyond `strict`. */
const STRICTEST = { exactOptionalPropertyTypes: true, noUncheckedIndexedAccess: true, declaration: true };

/** The compiler's messages, for a strict project that also checks its libraries' types. */
function compile(name, files, options) {
    const folder = Path.join(projects.tarball, name);
    const compilerOptions = {
        strict: true,
        skipLibCheck: false,
        outDir: 'out',
        module: 'node20',
        target: 'es2022',
        types: ['node'],
        ...options
    };

    Fs.mkdirSync(folder);
    Object.entries({ ...files, 'tsconfig.json': JSON.stringify({ compilerOptions }) }).forEach(([file, text]) =>
        Fs.writeFileSync(Path.join(folder, file), text)
    );
    return run(folder, process.execPath, require.resolve('typescript/bin/tsc')).catch(
        (err) => err.stdout || err.message
    );
}

before(
    async () => {
        work = Fs.mkdtempSync(Path.join(Os.tmpdir(), 'ironbound-package-'));
        [packed] = JSON.parse(await run(ROOT, 'npm', 'pack', '--json', '--pack-destination', work));

        await install('tarball', Path.join(work, packed.filename), '@types/node@20', '@hapi/catbox-redis');
        await install('git', `git+${pathToFileURL(ROOT)}`);

        // The README's way for a project, or a whole machine, that has ignore-scripts set.
        const clone = Path.join(work, 'clone');
        await run(work, 'git', 'clone', '--quiet', ROOT, clone);
        await run(clone, 'npm', 'run', 'tarball', '--ignore-scripts');
        await install('scriptless', '--ignore-scripts', Path.join(clone, packed.filename));
    },
    { timeout: 600_000 }
);

after(async () => {
    await programs.stop();
    Fs.rmSync(work, { recursive: true });
});

describe('the packed package', () => {
    it('holds only the built library, its README and its licence', () => {
        const isBuilt = (path) => /^dist\/(index|lib\/[\w/-]+|plugins\/[\w/-]+)\.(js|d\.ts)$/.test(path);

        const others = packed.files.map((file) => file.path).filter((path) => !isBuilt(path));

        expect(others.sort()).to.equal(['LICENSE', 'README.md', 'package.json']);
    });

    it('exports the three plugins, showForm and nothing else', async () => {
        const names = await evaluate(`Object.entries(require('hapi-ironbound')).map(([key, { name }]) => [key, name])`);

        expect(Object.fromEntries(names)).to.equal({
            auth: 'iron-cookie',
            cache: 'cacheable',
            showForm: 'showForm',
            view: 'template'
        });
    });

    it("exports the same values from each plugin's own entry", async () => {
        const isSame = await evaluate(`['auth', 'cache', 'view']
            .flatMap((plugin) => Object.entries(require('hapi-ironbound/' + plugin)))
            .map(([key, value]) => [key, value === require('hapi-ironbound')[key]])`);

        expect(Object.fromEntries(isSame)).to.equal({ auth: true, cache: true, showForm: true, view: true });
    });

    it('loads no Handlebars for auth and cache', async () => {
        const loaded = await evaluate(
            `(require('hapi-ironbound/auth'), require('hapi-ironbound/cache'), Object.keys(require.cache))`
        );

        expect(loaded.filter((path) => path.includes('handlebars'))).to.equal([]);
    });

    it('loads a helper that is an ES module with top-level await', async () => {
        const folder = Path.join(projects.tarball, 'late');
        Fs.mkdirSync(folder);
        Fs.writeFileSync(Path.join(folder, 'page.hbs'), '{{word}}');
        Fs.writeFileSync(Path.join(folder, 'word.mjs'), 'const word = await "loaded"; export default () => word;');

        const page = await evaluate(`require('@hapi/hapi').server()
            .register({ plugin: require('hapi-ironbound').view, options: { path: 'late', helpersPath: 'late' } })
            .then((server) => server.render('page'))`);

        expect(page).to.equal('loaded');
    });
});

describe("the README's example", () => {
    for (const source of ['tarball', 'git', 'scriptless']) {
        for (const loader of ['import', 'require']) {
            it(`runs from the ${source}, by ${loader}`, async () => {
                const [example] = samplesOf('README.md', 'js');
                const [, template] = /echo '(.*)' > views\/hello.hbs/.exec(read('README.md'));
                const required = `(async () => {${example.replace(/^import (.*) from (.*);/gm, 'const $1 = require($2);')}})();`;
                const script = Path.join(projects[source], loader === 'import' ? 'server.mjs' : 'server.cjs');
                Fs.writeFileSync(script, loader === 'import' ? example : required);
                Fs.writeFileSync(Path.join(projects[source], 'views/hello.hbs'), template);

                const app = await programs.node(script, { COOKIE_PASSWORD: 'p'.repeat(32) });
                const { cookie } = await send(app, '/login', {}, 'POST');
                const page = await send(app, '/hello', { cookie });
                const json = await send(app, '/hello', { cookie, accept: 'application/json' });
                const guest = await send(app, '/hello');

                expect(page.body).to.equal('<h1>Hello, ada</h1>');
                expect(page.headers['cache-control']).to.equal('private, max-age=300');
                expect(json.body).to.equal('{"name":"ada"}');
                expect(guest.status).to.equal(401);
            });
        }
    }
});

describe('the types', () => {
    for (const [level, options] of Object.entries({ strict: {}, strictest: STRICTEST })) {
        for (const name of ['consumer', 'typed-consumer']) {
            it(`fit the ${name}, under the ${level} options`, async () => {
                const files = { 'consumer.mts': read(`test/fixtures/${name}.mts.txt`) };

                expect(await compile(`${name}-${level}`, files, options)).to.equal('');
            });
        }

        it(`fit every TypeScript sample in the docs, under the ${level} options`, async () => {
            const pages = Fs.readdirSync(Path.join(ROOT, 'docs')).filter((name) => name.endsWith('.md'));
            const samples = pages.flatMap((page) =>
                samplesOf(`docs/${page}`, 'ts').map((sample, index) => [`${page}-${index}.mts`, GIVEN + sample])
            );
            const files = { ...Object.fromEntries(samples), 'readme.mts': samplesOf('README.md', 'js')[0] };

            expect(samples.length).to.be.above(10);
            expect(await compile(`docs-${level}`, files, options)).to.equal('');
        });
    }

    const OPTIONS = {
        auth: "'iron-cookie': { crossOrigin: true }",
        cache: 'cacheable: true',
        view: "template: 'page'"
    };

    for (const [name, option] of Object.entries(OPTIONS)) {
        it(`fit the ${name} plugin alone`, async () => {
            const source = `import Hapi from '@hapi/hapi';
                import { ${name} } from 'hapi-ironbound/${name}';
                void Hapi.server({ routes: { plugins: { ${option} } } }).register(${name});`;

            expect(await compile(name, { 'alone.cts': source })).to.equal('');
        });
    }
});
