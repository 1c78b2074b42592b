// Every header of release 0.1.0 compiles, and every function in them links.
#include <gnuradio/arraysync/align_training.h>
#include <gnuradio/arraysync/beam_bank.h>
#include <gnuradio/arraysync/beam_combiner.h>
#include <gnuradio/arraysync/beam_fit.h>
#include <gnuradio/arraysync/beam_space.h>
#include <gnuradio/arraysync/beamformer.h>
#include <gnuradio/arraysync/carrier_comb.h>
#include <gnuradio/arraysync/carrier_combiner.h>
#include <gnuradio/arraysync/carrier_fit.h>
#include <gnuradio/arraysync/carrier_layout.h>
#include <gnuradio/arraysync/carrier_tones.h>
#include <gnuradio/arraysync/chain_windows.h>
#include <gnuradio/arraysync/channel_filter.h>
#include <gnuradio/arraysync/common_phase.h>
#include <gnuradio/arraysync/compensator.h>
#include <gnuradio/arraysync/condition.h>
#include <gnuradio/arraysync/decided_gains.h>
#include <gnuradio/arraysync/decision_error.h>
#include <gnuradio/arraysync/delay_profile.h>
#include <gnuradio/arraysync/derotate.h>
#include <gnuradio/arraysync/fading.h>
#include <gnuradio/arraysync/field_tracker.h>
#include <gnuradio/arraysync/frame_cutter.h>
#include <gnuradio/arraysync/frame_follower.h>
#include <gnuradio/arraysync/fs_beam.h>
#include <gnuradio/arraysync/hermitian_eigen.h>
#include <gnuradio/arraysync/instruction_set.h>
#include <gnuradio/arraysync/match_taps.h>
#include <gnuradio/arraysync/match_users.h>
#include <gnuradio/arraysync/matrix_entries.h>
#include <gnuradio/arraysync/matrix_product.h>
#include <gnuradio/arraysync/noise.h>
#include <gnuradio/arraysync/noise_weights.h>
#include <gnuradio/arraysync/offset_search.h>
#include <gnuradio/arraysync/path_placement.h>
#include <gnuradio/arraysync/phase_smoother.h>
#include <gnuradio/arraysync/phase_tracking.h>
#include <gnuradio/arraysync/positive_inverse.h>
#include <gnuradio/arraysync/prefix_search.h>
#include <gnuradio/arraysync/project_out.h>
#include <gnuradio/arraysync/rank_reduction.h>
#include <gnuradio/arraysync/resample.h>
#include <gnuradio/arraysync/ridge_fit.h>
#include <gnuradio/arraysync/root_music.h>
#include <gnuradio/arraysync/row_fft.h>
#include <gnuradio/arraysync/separate_users.h>
#include <gnuradio/arraysync/smoothed_covariance.h>
#include <gnuradio/arraysync/soft_decisions.h>
#include <gnuradio/arraysync/static_channel.h>
#include <gnuradio/arraysync/symbol_run.h>
#include <gnuradio/arraysync/take_carriers.h>
#include <gnuradio/arraysync/training_search.h>
#include <gnuradio/arraysync/types.h>

#include <tuple>

using namespace gr::arraysync;

// clang-format off
auto released_functions = std::make_tuple(
    &BeamBank::apply, &BeamformingMatrix::apply, &ChainWindows::combine_chains, &ChainWindows::load,
    &ChainWindows::match_symbols, &ChainWindows::measure_phase,
    &ChainWindows::measure_phase_and_noise, &ChainWindows::reshape, &ChainWindows::steered_levels,
    &FrameCutter::cut, &FrameCutter::reset, &add_noise, &align_training, &align_user,
    &antenna_moments, &chain_power, &column_energy, &combine_antennas, &combine_beams,
    &combine_carriers, &compress_columns, &concentration, &conjugate_sum, &correlate_carriers,
    &correlate_chains, &decide_softly, &decision_error, &delay_profiles, &derotate, &ekf_rts_phase,
    &equalise_by_decisions, &explains_clearly, &field_slopes, &filter_beams, &filter_channels,
    &fit_beams, &fit_carriers, &fit_with_ridge, &follow_field, &follow_frames, &form_beams,
    &gather_bodies, &hermitian_eigen, &inner_product, &instruction_set, &instruction_sets,
    &judge_run, &level_antennas, &match_taps, &match_users, &measure_tones, &merge_beams,
    &mix_branches, &multiply, &multiply_matrices, &multiply_to_hermitian, &noise_whitener,
    &phase_blind_scatter, &place_carriers, &place_paths, &positive_inverse, &power_from,
    &project_out, &rank_reduction_cost, &resample, &root_music, &row_energy, &scale_columns,
    &scale_entries, &score_offsets, &score_training, &search_prefix, &separate_users,
    &settle_offsets, &shift_and_scale, &smooth_phase, &smoothed_covariance, &split_chains,
    &steered_power, &suits_match_taps, &sum_rays, &summarise_phase, &symbol_spectra, &take_carriers,
    &track_phase, &track_phases, &transform_rows, &turn_columns, &unwind_and_mix, &unwind_carriers,
    &use_instruction_set, &weighted_gram, &wiener_gains);
