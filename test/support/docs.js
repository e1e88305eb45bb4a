'use strict';

const Fs = require('node:fs');
const Path = require('node:path');

/** The text of a file, by its path from the project's root. */
const read = (file) => Fs.readFileSync(Path.resolve(__dirname, '../..', file), 'utf8');

/** A page's code blocks in the languages that the pattern matches. */
function samplesOf(file, languages) {
    const codeBlock = new RegExp(`^\`\`\`(?:${languages})\n([^]*?)^\`\`\``, 'gm');
    return Array.from(read(file).matchAll(codeBlock), ([, code]) => code);
}

/** A page's samples by file name. Each sample starts with its file's name in a comment. */
function filesOf(file) {
    const files = {};
    for (const sample of samplesOf(file, 'js|hbs')) {
        const [, name] = /^(?:\/\/|{{!--) (\S+)/.exec(sample);
        files[name] = sample;
    }

    return files;
}

module.exports = { filesOf, read, samplesOf };
