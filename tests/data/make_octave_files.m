% Writes the octave-*.mat files in this folder: octave --no-gui make_octave_files.m
gain = zeros(3, 2, 4);
for user = 1:3, for cell = 1:2, for subchannel = 1:4
  gain(user, cell, subchannel) = (100 * user + 10 * cell + subchannel) * 1e-12;
end, end, end
serving_cell = [2 1 2];
bits = [1000; 2000; 3000];
deadline_s = [0.1 0.2 0.3];
local_power_w = [0.5; 0.25; 0.125];
server_rate_bps = [Inf 120000];
noise_w = 1e-15; bandwidth_hz = 2e5; max_tx_power_w = 0.2; circuit_power_w = 0.1;
amplifier_efficiency = true;
neighbour_pairs = [1 2];
keys = {'gain', 'serving_cell', 'bits', 'deadline_s', 'local_power_w', 'server_rate_bps', 'noise_w', ...
        'bandwidth_hz', 'max_tx_power_w', 'circuit_power_w', 'amplifier_efficiency', 'neighbour_pairs'};
options = struct('seed', 'none', 'runs', 3);
save('-v6', 'octave-v6.mat', keys{:});
save('-v7', 'octave-v7-workspace.mat');

for key = keys, network.(key{1}) = eval(key{1}); end
save('-v7', 'octave-struct.mat', 'network', 'options');
network(2) = network(1);
save('-v7', 'octave-struct-array.mat', 'network');

save_header_format_string('# Created by Octave');
save('-text', 'octave-text.mat', 'bits');
save('-binary', 'octave-binary.mat', 'bits');
save('-hdf5', 'octave-hdf5.mat', 'bits');

gain = gain(:, :, 1);
save('-v7', 'octave-one-subchannel.mat', keys{:});
gain = sparse(gain);
save('-v7', 'octave-sparse.mat', keys{:});
gain = 1e-10; serving_cell = 1; bits = 1000; deadline_s = 0.1; local_power_w = 0.5; server_rate_bps = Inf;
neighbour_pairs = [];
save('-v7', 'octave-one-of-each.mat', keys{:});
