'use strict';

const Fs = require('node:fs');
const Path = require('node:path');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { read } = require('../support/docs');

const { describe, it } = (exports.lab = Lab.script());

const ROOT = Path.resolve(__dirname, '../..');

/** A Markdown link that stays in the project. Its groups are the path and the anchor. */
const LOCAL_LINK = /\]\((?!https?:)([^#)]*)#?([^)]*)\)/g;

function codesIn(file) {
    const codes = read(file).match(/IRONBOUND_\w+/g);
    return codes.sort();
}

/** The anchors that GitHub gives to a page's headings. */
function anchorsOf(file) {
    const headings = read(file).matchAll(/^#+ (.*)/gm);

    return Array.from(headings, ([, title]) => {
        const words = title.toLowerCase().replace(/[^\w -]/g, '');
        return words.replaceAll(' ', '-');
    });
}

function listPages() {
    const manual = Fs.readdirSync(Path.join(ROOT, 'docs')).filter((name) => name.endsWith('.md'));
    return ['README.md', 'CHANGELOG.md', 'CONTRIBUTING.md', 'SECURITY.md', ...manual.map((name) => `docs/${name}`)];
}

describe('the docs', () => {
    it('lists exactly the error codes that exist', () => {
        const listed = codesIn('docs/reference.md');
        const defined = codesIn('lib/errors.ts');

        expect(listed).to.equal(defined);
    });

    it('links only to files and headings that exist', () => {
        for (const page of listPages()) {
            for (const [link, path, anchor] of read(page).matchAll(LOCAL_LINK)) {
                const target = path ? Path.join(Path.dirname(page), path) : page;

                expect(Fs.existsSync(Path.join(ROOT, target)), `the file of ${link} in ${page}`).to.be.true();
                if (anchor) {
                    expect(anchorsOf(target), `the heading of ${link} in ${page}`).to.include(anchor);
                }
            }
        }
    });
});
