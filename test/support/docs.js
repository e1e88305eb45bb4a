'use strict';

const Fs = require('node:fs');
const Path = require('node:path');

const read = (file) => Fs.readFileSync(Path.resolve(__dirname, '../..', file), 'utf8');

/** A page's code blocks in the languages that the pattern matches. */
const samplesOf = (file, languages) =>
    Array.from(read(file).matchAll(new RegExp(`^\`\`\`(?:${languages})\n([^]*?)^\`\`\``, 'gm')), (match) => match[1]);

/** By name, the samples that start with a file's name in a comment. */
const filesOf = (file) =>
    Object.fromEntries(samplesOf(file, 'js|hbs').map((sample) => [/^(?:\/\/|{{!--) (\S+)/.exec(sample)[1], sample]));

module.exports = { filesOf, read, samplesOf };
