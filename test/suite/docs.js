'use strict';

const Fs = require('node:fs');
const Path = require('node:path');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { read } = require('../support/docs');

const { it } = (exports.lab = Lab.script());

it('lists exactly the error codes that exist', () => {
    const codesIn = (file) =>
        read(file)
            .match(/IRONBOUND_\w+/g)
            .sort();
    expect(codesIn('docs/reference.md')).to.equal(codesIn('lib/errors.ts'));
});

it('links only to files and headings that exist', () => {
    const root = Path.resolve(__dirname, '../..');
    const anchorsOf = (file) =>
        read(file)
            .match(/^#+ .*/gm)
            .map((line) =>
                line
                    .replace(/^#+ /, '')
                    .toLowerCase()
                    .replace(/[^\w -]/g, '')
                    .replaceAll(' ', '-')
            );

    for (const page of [
        'README.md',
        'CONTRIBUTING.md',
        ...Fs.readdirSync(Path.join(root, 'docs'))
            .filter((name) => name.endsWith('.md'))
            .map((name) => `docs/${name}`)
    ]) {
        for (const [link, path, anchor] of read(page).matchAll(/\]\((?!https?:)([^#)]*)#?([^)]*)\)/g)) {
            const target = path ? Path.join(Path.dirname(page), path) : page;
            expect(
                Fs.existsSync(Path.join(root, target)) && (!anchor || anchorsOf(target).includes(anchor)),
                `${page} ${link}`
            ).to.be.true();
        }
    }
});
