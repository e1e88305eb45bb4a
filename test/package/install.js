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

const { it, before, after } = (exports.lab = Lab.script());

const ROOT = Path.resolve(__dirname, '../..');
const programs = new Programs();
const projects = {};
let work;
let packed;

const run = async (cwd, program, ...args) => (await promisify(execFile)(program, args, { cwd })).stdout;

async function install(name, ...packages) {
    const project = (projects[name] = Path.join(work, name));
    Fs.mkdirSync(Path.join(project, 'views'), { recursive: true });
    Fs.writeFileSync(Path.join(project, 'package.json'), '{ "private": true }');
    await run(project, 'npm', 'install', '--no-audit', '--no-fund', '@hapi/hapi', ...packages);
}

/** The compiler's messages, for a strict project that also checks its libraries' types. */
function compile(name, files) {
    const folder = Path.join(projects.tarball, name);
    const compilerOptions = {
        strict: true,
        skipLibCheck: false,
        noEmit: true,
        module: 'node20',
        target: 'es2022',
        types: ['node']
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

it('packs only the built library, its README and its licence', () => {
    const others = packed.files
        .map((file) => file.path)
        .filter((path) => !/^dist\/(index|lib\/[\w/-]+|plugins\/[\w/-]+)\.(js|d\.ts)$/.test(path));
    expect(others.sort()).to.equal(['LICENSE', 'README.md', 'package.json']);
});

for (const source of ['tarball', 'git', 'scriptless']) {
    for (const loader of ['import', 'require']) {
        it(`runs the README's example from the ${source}, by ${loader}`, async () => {
            const [example] = samplesOf('README.md', 'js');
            const [, template] = /echo '(.*)' > views\/hello.hbs/.exec(read('README.md'));
            const required = `(async () => {${example.replace(/^import (.*) from (.*);/gm, 'const $1 = require($2);')}})();`;
            const script = Path.join(projects[source], loader === 'import' ? 'server.mjs' : 'server.cjs');

            Fs.writeFileSync(script, loader === 'import' ? example : required);
            Fs.writeFileSync(Path.join(projects[source], 'views/hello.hbs'), template);

            const app = await programs.node(script, { COOKIE_PASSWORD: 'p'.repeat(32) });
            const { cookie } = await send(app, '/login', {}, 'POST');
            const page = await send(app, '/hello', { cookie });

            expect([page.body, page.headers['cache-control']]).to.equal([
                '<h1>Hello, ada</h1>',
                'private, max-age=300'
            ]);
            expect((await send(app, '/hello', { cookie, accept: 'application/json' })).body).to.equal('{"name":"ada"}');
            expect((await send(app, '/hello')).status).to.equal(401);
        });
    }
}

it('exports the three plugins, showForm and nothing else, and loads Handlebars only for view', async () => {
    const probe = `
        const parts = { ...require('hapi-ironbound/auth'), ...require('hapi-ironbound/cache') };
        const hasHandlebars = Object.keys(require.cache).some((path) => path.includes('handlebars'));
        Object.assign(parts, require('hapi-ironbound/view'));
        const entry = require('hapi-ironbound');
        console.log(JSON.stringify([hasHandlebars, Object.keys(entry).sort(), Object.keys(parts).sort().map((key) => parts[key] === entry[key] && parts[key].name)]));`;

    expect(JSON.parse(await run(projects.tarball, process.execPath, '-e', probe))).to.equal([
        false,
        ['auth', 'cache', 'showForm', 'view'],
        ['iron-cookie', 'cacheable', 'showForm', 'template']
    ]);
});

it('loads a helper that is an ES module with top-level await', async () => {
    const probe = `
        const server = require('@hapi/hapi').server();
        server.register({ plugin: require('hapi-ironbound').view, options: { path: 'late', helpersPath: 'late' } })
            .then(() => server.initialize()).then(() => server.render('page')).then(console.log).then(() => server.stop());`;

    Fs.mkdirSync(Path.join(projects.tarball, 'late'));
    Fs.writeFileSync(Path.join(projects.tarball, 'late/page.hbs'), '{{word}}');
    Fs.writeFileSync(
        Path.join(projects.tarball, 'late/word.mjs'),
        'const word = await "loaded"; export default () => word;'
    );
    expect(await run(projects.tarball, process.execPath, '-e', probe)).to.equal('loaded\n');
});

it('types a strict consumer, and refuses its mistakes', async () => {
    const consumer = read('test/fixtures/consumer.mts.txt');
    expect(await compile('consumer', { 'consumer.mts': consumer })).to.equal('');
});

it('types each plugin alone', async () => {
    const use = { auth: "'iron-cookie': { crossOrigin: true }", cache: 'cacheable: true', view: "template: 'page'" };

    for (const [name, option] of Object.entries(use)) {
        const source = `import Hapi from '@hapi/hapi';
            import { ${name} } from 'hapi-ironbound/${name}';
            void Hapi.server({ routes: { plugins: { ${option} } } }).register(${name});`;

        expect(await compile(name, { 'alone.cts': source })).to.equal('');
    }
});

it('compiles every TypeScript sample in the docs', async () => {
    // What the manual's samples take for granted.
    const given = `import type { Lifecycle, Server } from '@hapi/hapi';
        import { auth, cache, showForm, view, type CachePolicy, type IronCookieOptions } from 'hapi-ironbound';
        declare const server: Server, schema: () => Promise<void>, handler: Lifecycle.Method, password: string, oldPassword: string;
        declare const contracts: { versionOf(id: string): Promise<number | null> }, checkPassword: (form: unknown) => Promise<string>;\n`;

    const pages = Fs.readdirSync(Path.join(ROOT, 'docs')).filter((name) => name.endsWith('.md'));
    const samples = pages.flatMap((page) =>
        samplesOf(`docs/${page}`, 'ts').map((sample, index) => [`${page}-${index}.mts`, given + sample])
    );

    expect(samples.length).to.be.above(10);
    expect(
        await compile('docs', { ...Object.fromEntries(samples), 'readme.mts': samplesOf('README.md', 'js')[0] })
    ).to.equal('');
});
