'use strict';

// Saves a page's JavaScript samples and templates as files, so that tests run them as the ES modules that they are.

const Fs = require('node:fs');
const Path = require('node:path');
const { pathToFileURL } = require('node:url');

const { filesOf } = require('./docs');

/** Saves the samples of `docs/<page>.md` for as long as the lab script runs. */
function saveSamples(lab, page) {
    // Inside the checkout, where "hapi-ironbound" is the built package itself.
    const folder = Path.resolve(__dirname, `../../dist/samples-of-${page}`);
    const files = filesOf(`docs/${page}.md`);

    lab.before(() => {
        for (const [name, text] of Object.entries(files)) {
            const path = Path.join(folder, name);
            Fs.mkdirSync(Path.dirname(path), { recursive: true });
            Fs.writeFileSync(path, text);
        }
    });

    lab.after(() => Fs.rmSync(folder, { recursive: true }));

    return {
        folder,
        modules: Object.keys(files).filter((name) => name.endsWith('.mjs')),
        load: (name) => import(pathToFileURL(Path.join(folder, name)))
    };
}

module.exports = { saveSamples };
